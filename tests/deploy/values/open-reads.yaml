fullnameOverride: quantiles
auth: {existingSecret: tokens, readTokenKey: ""}
kafka:
  existingSecret: kafka
  secretKeys: {ssl.key.password: passphrase}
ingress: {enabled: true, host: quantband.example.com}
networkPolicy: {enabled: true, scrapers: []}
serviceMonitor: {enabled: true}
