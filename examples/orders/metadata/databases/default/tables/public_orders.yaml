table:
  name: orders
  schema: public
object_relationships:
  - name: customer
    using:
      foreign_key_constraint_on: customer_id
insert_permissions:
  - role: customer
    permission:
      check: {}
      set:
        customer_id: X-Hasura-User-Id
      columns: [item, total]
select_permissions:
  - role: customer
    permission:
      columns: [id, item, total, status, created_at]
      filter:
        customer_id:
          _eq: X-Hasura-User-Id
event_triggers:
  - name: order_changed
    definition:
      insert:
        columns: '*'
      update:
        columns: [status]
    retry_conf:
      num_retries: 5
      interval_sec: 10
      timeout_sec: 10
    webhook: '{{ORDERS_SERVICE_URL}}/order-changed'
