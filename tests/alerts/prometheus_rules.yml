# For `promtool test rules`. Each health alert is checked through ALERTS, quiet first and then firing.
rule_files: [../../helm/quantband/files/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a violation pages once however many replicas export it, with its evidence
    interval: 1m
    input_series:
      - {series: 'quantband_violation{series="a{b=\"c\"}",rule="slo",severity="critical",instance="1"}', values: 0 1 0}
      - {series: 'quantband_violation{series="a{b=\"c\"}",rule="slo",severity="critical",instance="2"}', values: 0 1 0}
      - {series: 'quantband_violation_evidence{series="a{b=\"c\"}",rule="slo",field="level"}', values: _ 0.99}
      - {series: 'quantband_violation_evidence{series="a{b=\"c\"}",rule="slo",field="estimate"}', values: _ 912.5}
      - {series: 'quantband_violation_evidence{series="other",rule="slo",field="estimate"}', values: _ 5000}
    alert_rule_test:
      - {eval_time: 0m, alertname: QuantbandViolation, exp_alerts: []}
      - eval_time: 1m
        alertname: QuantbandViolation
        exp_alerts:
          - exp_labels: {series: 'a{b="c"}', rule: slo, severity: critical}
            exp_annotations:
              summary: a{b="c"} violates the rule slo
              description: estimate=912.5 level=0.99 (lower and upper are the edges of the 95% band; an open one is left out)
      - {eval_time: 2m, alertname: QuantbandViolation, exp_alerts: []}

  - name: health is quiet for half an hour, and then everything breaks
    interval: 1m
    input_series:
      - {series: 'up{job="quantband"}', values: 1x30 0x30}
      - {series: 'up{job="other"}', values: 0x61}
      - {series: quantband_store_up, values: 1x30 0x30}
      - {series: quantband_worker_up, values: 1x30 0x30}
      - {series: 'quantband_consumer_lag{topic="metrics",partition="0"}', values: 900000-10000x30 700000+10000x30}
      - {series: quantband_observations_total, values: 0+1000x61}
      - {series: 'quantband_rejected_total{reason="not_json"}', values: 0+1x30 100+100x30}
      - {series: quantband_late_total, values: 0+10x30 500+200x30}
      - {series: quantband_gap_offsets_total, values: 0x50 7x10}
      - {series: quantband_series, values: 50x30 95x30}
      - {series: quantband_series_limit, values: 100x61}
      - {series: quantband_unexported_series, values: 0x30 3x30}
      - {series: quantband_unreadable_series, values: 0x30 1x30}
      - {series: quantband_store_evicting, values: 0x30 1x30}
      - {series: quantband_alert_delivery_failures_total, values: 0x30 1+60x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="QuantbandDown"}', value: 1}
          - {labels: '{alertname="QuantbandStoreDown"}', value: 1}
          - {labels: '{alertname="QuantbandWorkerDown"}', value: 1}
          - {labels: '{alertname="QuantbandFallingBehind"}', value: 1}
          - {labels: '{alertname="QuantbandDataLost"}', value: 1}
          - {labels: '{alertname="QuantbandRejectingInput"}', value: 1}
          - {labels: '{alertname="QuantbandLateValues"}', value: 1}
          - {labels: '{alertname="QuantbandNearSeriesLimit"}', value: 1}
          - {labels: '{alertname="QuantbandSeriesNotExported"}', value: 1}
          - {labels: '{alertname="QuantbandUnreadableSeries"}', value: 1}
          - {labels: '{alertname="QuantbandStoreEvicting"}', value: 1}
          - {labels: '{alertname="QuantbandAlertDeliveryFailing"}', value: 1}
