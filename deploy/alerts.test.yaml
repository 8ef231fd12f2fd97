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
  - interval: 1m
    input_series:
      - {series: 'heartgate_sensor_measured{sensor="plate"}', values: "0+0x70"}
      - {series: 'heartgate_sensor_users{sensor="plate"}', values: "3+0x70"}
      - {series: 'heartgate_sensor_measured{sensor="default"}', values: "0+0x70"}
      - {series: 'heartgate_sensor_users{sensor="default"}', values: "0+0x70"}
    alert_rule_test:
      - eval_time: 65m
        alertname: HeartgateSensorUnmeasured
        exp_alerts:
          - exp_labels: {severity: ticket, sensor: plate}
            exp_annotations: {summary: "A sensor has too few people for its false-accept rate to be promised."}
  - interval: 1m
    input_series:
      - {series: heartgate_implausible_with_pin_total, values: "0+0x10 1+0x20 4+0x10"}
    alert_rule_test:
      - {eval_time: 20m, alertname: HeartgateStolenPin}
      - eval_time: 35m
        alertname: HeartgateStolenPin
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "Right PINs come with someone else's ECG. Find implausible_with_pin in the audit log, and change that PIN."}
  - interval: 1m
    input_series:
      - {series: 'heartgate_client_attempts_total{client="front",outcome="accepted"}', values: "0+1x40"}
      - {series: 'heartgate_client_attempts_total{client="front",outcome="no_match"}', values: "0+1x40"}
      - {series: 'heartgate_client_attempts_total{client="back",outcome="poor_signal"}', values: "0+1x40"}
    alert_rule_test:
      - eval_time: 30m
        alertname: HeartgateDoorFailing
        exp_alerts:
          - exp_labels: {severity: ticket, client: back}
            exp_annotations: {summary: "Many have tried at this client in the last hour, and nobody got in."}
