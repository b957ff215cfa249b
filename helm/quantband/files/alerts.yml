# Prometheus rules for violations and for Quantband's own health. Helm and Compose both use this file.
groups:
  - name: quantband-violations
    rules:
      # Quantband has already applied the rule's error budget, `for` and hysteresis, so none is added here.
      - alert: QuantbandViolation
        expr: max by (series, rule, severity) (quantband_violation) == 1
        annotations:
          summary: "{{ $labels.series }} violates the rule {{ $labels.rule }}"
          description: >-
            {{ range query (printf "max by (field) (quantband_violation_evidence{series=%q,rule=%q})" $labels.series $labels.rule) | sortByLabel "field" -}}
            {{ .Labels.field }}={{ .Value | printf "%.4g" }} {{ end -}}
            (lower and upper are the edges of the 95% band; an open one is left out)

  - name: quantband-health
    rules:
      - alert: QuantbandDown
        expr: up{job=~".*quantband.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped, so violations may go unseen"

      - alert: QuantbandStoreDown
        expr: quantband_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis"

      - alert: QuantbandWorkerDown
        expr: quantband_worker_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The worker {{ $labels.instance }} is not consuming; its /readyz says why"

      - alert: QuantbandFallingBehind
        expr: >-
          sum by (topic) (quantband_consumer_lag) > 100000
          and sum by (topic) (quantband_consumer_lag) > sum by (topic) (quantband_consumer_lag offset 5m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The lag on {{ $labels.topic }} is large and growing; add workers or partitions"

      - alert: QuantbandDataLost
        expr: max(increase(quantband_gap_offsets_total[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Kafka's retention removed messages before they were read

      - alert: QuantbandRejectingInput
        expr: >-
          max by (reason) (rate(quantband_rejected_total[10m]))
          > on () group_left () 0.01 * max(rate(quantband_observations_total[10m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of values are rejected as {{ $labels.reason }}; see quantband dead-letters"

      - alert: QuantbandLateValues
        expr: max(rate(quantband_late_total[10m])) > 0.05 * max(rate(quantband_observations_total[10m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of values come too late for their window, so alert rules do not see them

      - alert: QuantbandNearSeriesLimit
        expr: max(quantband_series) > 0.9 * max(quantband_series_limit)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The store is over 90% of its limit on series, past which new ones are refused

      - alert: QuantbandSeriesNotExported
        expr: min(quantband_unexported_series) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Some series have no gauges in /metrics; raise QUANTBAND_MAX_EXPORTED_SERIES

      - alert: QuantbandUnreadableSeries
        expr: max(quantband_unreadable_series) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some series' stored state is damaged or from a newer release; the log names them

      - alert: QuantbandStoreEvicting
        expr: max(quantband_store_evicting) == 1
        labels: {severity: critical}
        annotations:
          summary: Redis may evict keys and so lose data silently; set maxmemory-policy to noeviction

      - alert: QuantbandAlertDeliveryFailing
        expr: max(increase(quantband_alert_delivery_failures_total[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Alerts cannot be pushed to Alertmanager or Kafka, and are waiting
