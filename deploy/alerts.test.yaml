rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="heartgate"}', values: "1+0x30"}
      - {series: 'heartgate_errors_total{code="unavailable"}', values: "0+0x10 60+60x20"}
    alert_rule_test:
      - {eval_time: 10m, alertname: HeartgateUnavailable}
      - {eval_time: 20m, alertname: HeartgateDown}
      - eval_time: 20m
        alertname: HeartgateUnavailable
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "Requests fail. Check Postgres, then the queue's depth."}
      - eval_time: 45m
        alertname: HeartgateDown
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: No replica answers.}
