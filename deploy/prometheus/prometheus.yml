global:
  scrape_interval: 5s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: ringwatch
    static_configs:
      - targets: ["ringwatch:9108"]
