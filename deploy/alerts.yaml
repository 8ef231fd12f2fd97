groups:
  - name: heartgate
    rules:
      - alert: HeartgateDown
        expr: absent(up{job="heartgate"} == 1)
        for: 1m
        labels: {severity: page}
        annotations: {summary: No replica answers.}
      - alert: HeartgateUnavailable
        expr: sum(rate(heartgate_errors_total{code=~"unavailable|internal"}[5m])) > 0.1
        for: 5m
        labels: {severity: page}
        annotations: {summary: "Requests fail. Check Postgres, then the queue's depth."}
      - alert: HeartgateSlowCommits
        expr: histogram_quantile(0.99, sum by (le) (rate(heartgate_stage_seconds_bucket{stage="commit"}[5m]))) > 0.25
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: Postgres is slow to commit.}
      - alert: HeartgateGuessing
        expr: sum(increase(heartgate_errors_total{code=~"replayed|locked|invalid_key|rate_limited"}[10m])) > 50
        labels: {severity: page}
        annotations: {summary: "Many replays, locks or wrong keys. Read the audit log."}
      - alert: HeartgateStolenPin
        # One attempt has three tries. An owner on a very bad day looks the same, so this is a ticket.
        expr: sum(increase(heartgate_implausible_with_pin_total[15m])) > 2
        labels: {severity: ticket}
        annotations: {summary: "Right PINs come with someone else's ECG. Find implausible_with_pin in the audit log, and change that PIN."}
      - alert: HeartgatePoorSignals
        expr: >-
          sum(increase(heartgate_attempts_total{outcome="poor_signal"}[1h])) > 20
          and sum(rate(heartgate_attempts_total{outcome="poor_signal"}[1h])) / sum(rate(heartgate_attempts_total[1h])) > 0.25
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: A quarter of the recordings are unusable. A sensor may be dirty or broken.}
      - alert: HeartgateDoorFailing
        expr: >-
          sum by (client) (increase(heartgate_client_attempts_total[1h])) > 10
          unless sum by (client) (increase(heartgate_client_attempts_total{outcome="accepted"}[1h])) > 0
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "Many have tried at this client in the last hour, and nobody got in."}
      - alert: HeartgateSensorUnmeasured
        expr: max by (sensor) (heartgate_sensor_measured) == 0 and max by (sensor) (heartgate_sensor_users) > 0
        for: 1h
        labels: {severity: ticket}
        annotations: {summary: "A sensor has too few people for its false-accept rate to be promised."}
      - alert: HeartgateGainChanged
        expr: >-
          sum(increase(heartgate_gain_changes_total[1h])) > 5
          and sum(rate(heartgate_gain_changes_total[1h])) / sum(rate(heartgate_attempts_total[1h])) > 0.1
        labels: {severity: ticket}
        annotations: {summary: "Probes are far larger or smaller than their templates. A sensor's gain or units may have changed."}
