rule_files: [../../monitoring/alerts.yml]
tests:
  - name: an event that stays due alerts once, however many instances see it
    interval: 1m
    input_series:
      - series: rowcast_oldest_due_event_age_seconds{instance="a",kind="event",source_name="default",trigger_name="paid"}
        values: 0+60x10
      - series: rowcast_oldest_due_event_age_seconds{instance="b",kind="event",source_name="default",trigger_name="paid"}
        values: 0+60x10
    alert_rule_test:
      - { alertname: RowcastEventsLate, eval_time: 5m }
      - alertname: RowcastEventsLate
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: critical, kind: event, source_name: default, trigger_name: paid }
            exp_annotations: { summary: Deliveries (event paid) are more than five minutes late }

  - name: a pool alerts only while it is full and has a queue
    interval: 1m
    input_series:
      - { series: 'rowcast_postgres_waiting_requests{source_name="default",conn_info="primary"}', values: 3x20 }
      - { series: 'rowcast_postgres_max_connections{source_name="default",conn_info="primary"}', values: 50x20 }
      - { series: 'hasura_postgres_connections{source_name="default",conn_info="primary"}', values: 10x9 50x10 }
    alert_rule_test:
      - { alertname: RowcastPoolFull, eval_time: 9m }
      - alertname: RowcastPoolFull
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: warning, source_name: default, conn_info: primary }
            exp_annotations: { summary: Requests wait for a connection to default (primary) }

  - name: failing operations alert by their share
    interval: 1m
    input_series:
      - { series: 'hasura_graphql_requests_total{response_status="success"}', values: 0+1000x40 }
      - { series: 'hasura_graphql_requests_total{response_status="failed"}', values: 0+10x20 700+500x19 }
    alert_rule_test:
      - { alertname: RowcastOperationsFailing, eval_time: 20m }
      - alertname: RowcastOperationsFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: More than 10% of GraphQL operations fail }
