{{- if and .Values.worker.enabled (not .Values.kafka.bootstrap) }}
{{- fail "kafka.bootstrap is empty, but workers need brokers; set it, or set worker.enabled to false" }}
{{- end }}
{{- if not (or .Values.redis.url .Values.redis.existingSecret) }}
{{- fail "there is no Redis, so each pod would keep data of its own; set redis.url or redis.existingSecret" }}
{{- end }}
{{- $settings := dict
  "QUANTBAND_CONFIG" "/etc/quantband/config.yml"
  "QUANTBAND_KAFKA_BOOTSTRAP" .Values.kafka.bootstrap
  "QUANTBAND_KAFKA_TOPICS" (join "," .Values.kafka.topics)
  "QUANTBAND_KAFKA_GROUP" .Values.kafka.group
  "QUANTBAND_ALLOW_ANONYMOUS_WRITES" .Values.auth.allowAnonymousWrites
}}
{{- if not .Values.redis.existingSecret }}
{{- $_ := set $settings "QUANTBAND_REDIS_URL" .Values.redis.url }}
{{- end }}
{{- if and .Values.ingress.enabled (ne .Values.ingress.path "/") }}
{{- $_ := set $settings "QUANTBAND_ROOT_PATH" .Values.ingress.path }}
{{- end }}
{{- $service := printf "http://%s.%s.svc:%v" (include "quantband.fullname" .) .Release.Namespace .Values.service.port }}
{{- $_ := set $settings "QUANTBAND_PUBLIC_URL" (default $service (include "quantband.dashboardUrl" .)) }}
{{- range $name, $value := .Values.settings }}
{{- $_ := set $settings $name $value }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "quantband.fullname" . }}-env
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "quantband.labels" . | nindent 4 }}
data:
  {{- range $name, $value := $settings }}
  {{- /* Printed plainly, a million would be 1e+06. */}}
  {{ $name }}: {{ ternary $value (toJson $value) (kindIs "string" $value) | quote }}
  {{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "quantband.fullname" . }}-config
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "quantband.labels" . | nindent 4 }}
data:
  config.yml: | {{- toYaml .Values.config | nindent 4 }}
