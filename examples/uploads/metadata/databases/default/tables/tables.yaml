- table: { schema: accounts, name: users }
  configuration:
    custom_name: users
  select_permissions:
    - role: user
      permission:
        columns: [id, email]
        filter: { id: { _eq: X-Hasura-User-Id } }

- table: { schema: filestore, name: files }
  configuration:
    custom_name: files
  object_relationships:
    - name: owner
      using:
        manual_configuration:
          remote_table: { schema: accounts, name: users }
          column_mapping: { user_id: id_text }
  select_permissions:
    - role: user
      permission:
        columns: [file_id, content_type, file_size, created_at]
        filter: { user_id: { _eq: X-Hasura-User-Id } }
  event_triggers:
    - name: file_uploaded
      definition:
        insert: { columns: '*' }
        # A replacement changes the hash.
        update: { columns: [sha256] }
      webhook: '{{UPLOADS_SERVICE_URL}}/uploaded'
      headers:
        - name: x-service-secret
          value_from_env: SERVICE_SECRET
      retry_conf:
        num_retries: 5
        interval_sec: 10
