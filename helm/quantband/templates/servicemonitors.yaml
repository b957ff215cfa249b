{{- define "quantband.endpoint" -}}
port: http
path: /metrics
interval: {{ .Values.serviceMonitor.interval }}
scrapeTimeout: {{ .Values.serviceMonitor.scrapeTimeout }}
{{- if include "quantband.guardsReads" . }}
authorization:
  credentials:
    name: {{ .Values.auth.existingSecret | quote }}
    key: {{ default .Values.auth.readTokenKey .Values.serviceMonitor.tokenKey | quote }}
{{- end }}
{{- end -}}

{{- if .Values.serviceMonitor.enabled }}
{{- range $component := include "quantband.components" . | splitList " " }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "quantband.fullname" $ }}-{{ $component }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "quantband.labels" $ | nindent 4 }}
    {{- with $.Values.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels: {{- include "quantband.selector" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $component }}
  endpoints:
    - {{ include "quantband.endpoint" $ | indent 6 | trim }}
      params: {scope: [process]}
      relabelings:
        - {action: replace, targetLabel: job, replacement: quantband-{{ $component }}}
    {{- if eq $component "api" }}
    # Every replica gives the same series. Pointed at the Service and stripped of what tells pods apart, the
    # replicas' targets are identical, and Prometheus scrapes identical targets once.
    - {{ include "quantband.endpoint" $ | indent 6 | trim }}
      params: {scope: [store]}
      relabelings:
        - {action: replace, targetLabel: job, replacement: quantband-store}
        - action: replace
          targetLabel: __address__
          replacement: {{ include "quantband.fullname" $ }}.{{ $.Release.Namespace }}.svc:{{ $.Values.service.port }}
        - {action: labeldrop, regex: pod|container|node}
    {{- end }}
{{- end }}
{{- end }}
