apiVersion: 1
providers:
  - name: ringwatch
    type: file
    options: {path: /etc/grafana/dashboards}
