- name: sync_notes
  webhook: '{{SYNC_SERVICE_URL}}/sync'
  schedule: '* * * * *'
  include_in_metadata: true
  headers:
    - name: x-service-secret
      value_from_env: SERVICE_SECRET
  # One run catches up on everything, so those missed during an outage are dropped.
  retry_conf: { tolerance_seconds: 60 }
