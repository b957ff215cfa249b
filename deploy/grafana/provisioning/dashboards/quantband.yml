apiVersion: 1

providers:
  - name: Quantband
    type: file
    options:
      path: /etc/grafana/dashboards
