- table: { schema: public, name: products }
  event_triggers:
    - name: forget_product
      definition:
        # Inserts count too, since "no such product" is cached like any other answer.
        insert: { columns: '*', payload: [id] }
        update: { columns: '*', payload: [id] }
        delete: { columns: '*', payload: [id] }
      webhook: '{{CACHE_SERVICE_URL}}/forget'
      headers:
        - name: x-service-secret
          value_from_env: SERVICE_SECRET
      batch: { max_size: 500 }
      retry_conf:
        num_retries: 20
        interval_sec: 1
        backoff: { max_interval_sec: 60 }
