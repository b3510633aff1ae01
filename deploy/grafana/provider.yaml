apiVersion: 1
providers:
  - {name: Stagewire, type: file, options: {path: /etc/grafana/dashboards}}
