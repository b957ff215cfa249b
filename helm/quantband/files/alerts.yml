# Prometheus rules for violations and for Quantband's own health. Helm and Compose both use this file.
# Every rule keeps `namespace`, so that installations which share a Prometheus neither hide nor page as each other.
groups:
  - name: quantband-violations
    rules:
      # Quantband has already applied the rule's error budget, `for` and hysteresis, so none is added here.
      # While the store cannot be scraped, which `quantband_series` shows, the last scrape's pages stand for a while.
      # The second half serves an installation that is too old to export pages.
      - alert: QuantbandViolation
        expr: >-
          max without (job, instance, service, endpoint, pod, container, node, dashboard) (
          quantband_page or (
          last_over_time(quantband_page[5m]) == on (namespace, job, instance) group_left ()
          max by (namespace, job, instance) (last_over_time(quantband_pages_timestamp_seconds[5m]))
          unless on (namespace) quantband_series
          ))
          or max by (namespace, series, rule, severity) (
          quantband_violation or (last_over_time(quantband_violation[5m]) unless on (namespace) quantband_series)
          ) == 1
          unless on (namespace) last_over_time(quantband_pages_timestamp_seconds[5m])
        # A scrape gives these labels the target's values, so the page's own come under other names.
        labels:
          namespace: "{{ or $labels.namespace $labels.own_namespace }}"
          exported_namespace: "{{ or $labels.own_namespace $labels.exported_namespace }}"
          own_namespace: ""
          job: "{{ $labels.own_job }}"
          own_job: ""
          instance: "{{ $labels.own_instance }}"
          own_instance: ""
          service: "{{ $labels.own_service }}"
          own_service: ""
          endpoint: "{{ $labels.own_endpoint }}"
          own_endpoint: ""
          pod: "{{ $labels.own_pod }}"
          own_pod: ""
          container: "{{ $labels.own_container }}"
          own_container: ""
          node: "{{ $labels.own_node }}"
          own_node: ""
          dashboard: "{{ $labels.own_dashboard }}"
          own_dashboard: ""
        annotations:
          summary: >-
            {{ with query (printf "quantband_page_annotation{namespace=%q,series=%q,rule=%q,name='summary'}" $labels.namespace $labels.series $labels.rule) -}}
            {{ first . | label "text" }}{{ else }}{{ $labels.series }} violates the rule {{ $labels.rule }}{{ end }}
          description: >-
            {{ with query (printf "quantband_page_annotation{namespace=%q,series=%q,rule=%q,name='description'}" $labels.namespace $labels.series $labels.rule) -}}
            {{ first . | label "text" }}{{ else -}}
            {{ range query (printf "topk by (name) (1, quantband_page_annotation{namespace=%q,series=%q,rule=%q,name=~'cause|deploy|finding'})" $labels.namespace $labels.series $labels.rule) | sortByLabel "name" -}}
            {{ .Labels.text }}{{ "\n" }}{{ end -}}
            {{ with query (printf "max by (field) (quantband_violation_evidence{namespace=%q,series=%q,rule=%q})" $labels.namespace $labels.series $labels.rule) -}}
            {{ range sortByLabel "field" . }}{{ .Labels.field }}={{ .Value | printf "%.4g" }} {{ end -}}
            (lower and upper are the edges of the 95% band; an open one is left out){{ end }}{{ end }}
          # Without QUANTBAND_PUBLIC_URL, the address is the scraped target's label `dashboard`, or else its own.
          dashboard_url: >-
            {{ with query (printf "quantband_page_annotation{namespace=%q,series=%q,rule=%q,name='dashboard_url'}" $labels.namespace $labels.series $labels.rule) -}}
            {{ first . | label "text" }}{{ else -}}
            {{ with query (printf "last_over_time(quantband_pages_timestamp_seconds{namespace=%q}[5m]) or last_over_time(quantband_violation{namespace=%q,series=%q,rule=%q}[5m])" $labels.namespace $labels.namespace $labels.series $labels.rule) -}}
            {{ with sortByLabel "instance" . | first }}{{ or .Labels.dashboard (print "http://" .Labels.instance) }}{{ end -}}
            {{ end }}/#/series?name={{ urlquery $labels.series }}{{ end }}
          cause: >-
            {{ with query (printf "quantband_page_annotation{namespace=%q,series=%q,rule=%q,name='cause'}" $labels.namespace $labels.series $labels.rule) -}}
            {{ first . | label "text" }}{{ end }}
          deploy: >-
            {{ with query (printf "quantband_page_annotation{namespace=%q,series=%q,rule=%q,name='deploy'}" $labels.namespace $labels.series $labels.rule) -}}
            {{ first . | label "text" }}{{ end }}
          members: >-
            {{ with query (printf "quantband_page_annotation{namespace=%q,series=%q,rule=%q,name='members'}" $labels.namespace $labels.series $labels.rule) -}}
            {{ first . | label "text" }}{{ end }}
          runbook_url: >-
            {{ with query (printf "quantband_page_annotation{namespace=%q,series=%q,rule=%q,name='runbook_url'}" $labels.namespace $labels.series $labels.rule) -}}
            {{ first . | label "text" }}{{ end }}
          # An annotation's name cannot come from a query. For one of your own, copy runbook_url; the chart does so itself.
          others: >-
            {{ range query (printf "topk by (name) (1, quantband_page_annotation{namespace=%q,series=%q,rule=%q,name!~'summary|description|dashboard_url|cause|deploy|members|finding|runbook_url'})" $labels.namespace $labels.series $labels.rule) | sortByLabel "name" -}}
            {{ .Labels.name }}: {{ .Labels.text }}{{ "\n" }}{{ end }}

  - name: quantband-health
    rules:
      - alert: QuantbandDown
        expr: up{job=~".*quantband.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped, so violations may go unseen"

      # A target that leaves service discovery has no `up` to be 0.
      - alert: QuantbandJobAbsent
        expr: >-
          (
          group by (namespace, job) (last_over_time(up{job=~".*quantband.*"}[1d]))
          unless group by (namespace, job) (up{job=~".*quantband.*"})
          )
          or absent(last_over_time(up{job=~".*quantband.*"}[1d]))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: >-
            Prometheus finds no target of {{ or $labels.job "any Quantband job" }}, so violations may go unseen

      - alert: QuantbandStoreDown
        expr: quantband_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis, or only a replica"

      - alert: QuantbandWorkerDown
        expr: quantband_worker_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The worker {{ $labels.instance }} is not consuming; its /readyz says why"

      # Workers reach the end of a quiet topic too, so the second half holds even if none of them is scraped.
      - alert: QuantbandIngestionStalled
        expr: >-
          max by (namespace) (increase(quantband_messages_total{transport="kafka"}[5m])) == 0
          and (
          sum by (namespace) (quantband_consumer_lag) > 0
          or time() - max by (namespace) (quantband_caught_up_timestamp_seconds) > 300
          )
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No worker is storing what Kafka has, so violations go unseen; check the workers' /readyz

      - alert: QuantbandNoInput
        expr: >-
          max by (namespace) (increase(quantband_observations_total[10m])) == 0
          and max by (namespace) (increase(quantband_observations_total[1d])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Values have stopped coming, so series go stale and no rule can fire; check the senders

      - alert: QuantbandFallingBehind
        expr: >-
          sum by (namespace, topic) (quantband_consumer_lag) > 100000
          and sum by (namespace, topic) (quantband_consumer_lag)
          > sum by (namespace, topic) (quantband_consumer_lag offset 5m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The lag on {{ $labels.topic }} is large and growing; add workers or partitions"

      - alert: QuantbandDataLost
        expr: max by (namespace) (increase(quantband_gap_offsets_total[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Kafka's retention removed messages before they were read

      - alert: QuantbandRejectingInput
        expr: >-
          max by (namespace, reason) (rate(quantband_rejected_total[10m]))
          > on (namespace) group_left () 0.01 * max by (namespace) (rate(quantband_observations_total[10m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of values are rejected as {{ $labels.reason }}; see quantband dead-letters"

      - alert: QuantbandLateValues
        expr: >-
          max by (namespace) (rate(quantband_late_total[10m]))
          > 0.05 * max by (namespace) (rate(quantband_observations_total[10m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of values come too late for their window, so alert rules do not see them

      - alert: QuantbandNearSeriesLimit
        expr: max by (namespace) (quantband_series) > 0.9 * max by (namespace) (quantband_series_limit)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The store is over 90% of its limit on series, past which new ones are refused

      - alert: QuantbandSeriesNotExported
        expr: min by (namespace) (quantband_unexported_series) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Some series have no gauges in /metrics; raise QUANTBAND_MAX_EXPORTED_SERIES

      - alert: QuantbandUnreadableSeries
        expr: max by (namespace) (quantband_unreadable_series) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some series' stored state is damaged or from a newer release; the log names them

      - alert: QuantbandStoreEvicting
        expr: max by (namespace) (quantband_store_evicting) == 1
        labels: {severity: critical}
        annotations:
          summary: Redis may evict keys and so lose data silently; set maxmemory-policy to noeviction

      - alert: QuantbandAlertDeliveryFailing
        expr: max by (namespace) (increase(quantband_alert_delivery_failures_total[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Alerts cannot be pushed to Alertmanager or Kafka, and are waiting
