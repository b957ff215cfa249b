rules:
  - name: slo
    match: slo.broken
    slo: {limits: {p50: 200, p99: 900}}
  - name: patient
    match: slo.pending
    slo: {limits: {p50: 200}}
    for: 30m
