# Scrapes a server that runs with HEARTGATE_METRICS_LISTEN=127.0.0.1:9464. List every replica: each counts only its own attempts.
# The attempts that got in at each door: sum by (client) (increase(heartgate_client_attempts_total{outcome="accepted"}[1h]))
scrape_configs:
  - job_name: heartgate
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9464"]
rule_files: [alerts.yaml]
