apiVersion: 1
providers:
  - name: qreactive
    type: file
    options: {path: /etc/grafana/dashboards}
