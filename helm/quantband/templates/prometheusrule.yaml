{{- if .Values.prometheusRule.enabled }}
{{- $file := .Files.Get "files/alerts.yml" | fromYaml }}
{{- /* Scrape jobs that are not the chart's may give their targets no namespace. */}}
{{- $own := printf "namespace=~\"%s|\"" .Release.Namespace }}
{{- $absent := list }}
{{- range include "quantband.components" . | splitList " " | concat (list "store") }}
{{- $absent = append $absent (printf "absent(up{job=\"quantband-%s\"})" .) }}
{{- end }}
{{- $dashboard := include "quantband.dashboardUrl" . }}
{{- range $file.groups }}
{{- range $rule := .rules }}
  {{- /* The chart knows which jobs it makes, so it need not go by which there were. */}}
  {{- if and (eq .alert "QuantbandJobAbsent") $.Values.serviceMonitor.enabled }}
  {{- $_ := set $rule "expr" (join " or " $absent) }}
  {{- end }}
  {{- /* Each release watches only its own namespace: first in selectors that have labels, then in the rest. */}}
  {{- $expr := regexReplaceAll `\b(up|quantband_\w+)\{` .expr (printf "${1}{%s," $own) }}
  {{- $_ := set $rule "expr" (regexReplaceAll `\b(quantband_\w+)([^\w{]|$)` $expr (printf "${1}{%s}${2}" $own)) }}
  {{- $_ := set $rule "labels" (merge (dict "namespace" $.Release.Namespace) (default dict .labels)) }}
  {{- if eq .alert "QuantbandViolation" }}
  {{- $texts := .annotations }}
  {{- if $dashboard }}
  {{- $scraped := `or .Labels.dashboard (print "http://" .Labels.instance)` }}
  {{- $_ := set $texts "dashboard_url" (replace $scraped (quote $dashboard) $texts.dashboard_url) }}
  {{- end }}
  {{- /* Each annotation that a rule of the values has gets its own name. */}}
  {{- range $.Values.config.rules }}
  {{- range $name, $text := .annotations }}
  {{- if not (hasKey $texts $name) }}
  {{- $_ := set $texts $name (replace "runbook_url" $name $texts.runbook_url) }}
  {{- $_ := set $texts "others" (replace "|finding|" (printf "|finding|%s|" $name) $texts.others) }}
  {{- end }}
  {{- end }}
  {{- end }}
  {{- end }}
{{- end }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "quantband.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "quantband.labels" . | nindent 4 }}
    {{- with .Values.prometheusRule.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec: {{- toYaml $file | nindent 2 }}
{{- end }}
