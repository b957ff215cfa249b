apiVersion: 1

datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 5s

  - name: Quantband
    uid: quantband
    type: yesoreyeram-infinity-datasource
    access: proxy
    url: http://api:8000
    jsonData:
      allowedHosts: ["http://api:8000"]
