# Quantband's configuration under Compose. docs/configuration.md describes it.
profiles:
  # Short windows let the simulated incident fire and recover within a minute. Other series keep the defaults.
  - match: '*{source="simulated"}'
    window: 5s
    retention: 1h

rules:
  - name: checkout-slo
    match: 'checkout.latency{source="simulated"}'
    severity: critical
    slo:
      limits: {p50: 200, p99: 550}
