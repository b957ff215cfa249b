profiles:
  - {match: upload, covariate: size, design_points: [10, 90], bandwidth: 20, levels: [0.5, 0.9], replicates: 31}
  - {match: daily, window: 30m, retention: 3h, levels: [0.5, 0.9]}
  - {match: web, unit: ms, levels: [0.5, 0.9, 0.99], replicates: 31}
  - {match: "slo.*", levels: [0.5, 0.9, 0.99], replicates: 31}
rules:
  - {name: slo, match: slo.broken, slo: {limits: {p50: 200, p99: 900}}}
  - {name: patient, match: slo.pending, slo: {limits: {p50: 200}}, for: 30m}
  - {name: budget, match: slo.broken, slo: 99% under 500 over 1d}
  - {name: patient-budget, match: slo.pending, slo: 99% under 500 over 1d, for: 30m}
  - {name: patient-baseline, match: slo.pending, baseline: {}, for: 30m}
  - {name: adapting, match: shifted, baseline: {adapt_after: 10m}}
  - {name: seasonal, match: daily, baseline: {days: 2, around: 1h, min_windows: 4, levels: [0.5]}}
  - {name: routes, match: web, by: [route]}
  - {name: route-limits, match: web, by: [route], slo: {limits: {p50: 0.2s}}, for: 30m}
  - {name: web-budget, match: web, by: [], slo: 99% under 500ms over 1d}
