rules:
  - name: checkout-objective
    match: checkout.latency
    slo: 99% under 300ms over 30d
    severity: critical
  - name: regions
    match: checkout.latency
    by: [region]

profiles:
  - match: checkout.latency
    unit: ms
