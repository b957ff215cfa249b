kafka: {bootstrap: ""}
worker: {enabled: false, autoscaling: {enabled: true}}
auth: {allowAnonymousWrites: true}
api: {replicas: 1, podDisruptionBudget: {enabled: false}}
service: {type: LoadBalancer, annotations: {example.com/internal: "true"}}
serviceAccount: {create: false}
serviceMonitor: {enabled: true}
networkPolicy: {enabled: true, scrapers: []}
