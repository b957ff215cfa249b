apiVersion: v1
kind: Service
metadata:
  name: {{ include "quantband.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "quantband.labels" . | nindent 4 }}
    app.kubernetes.io/component: api
  {{- with .Values.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "quantband.selector" . | nindent 4 }}
    app.kubernetes.io/component: api
  ports:
    - {name: http, port: {{ .Values.service.port }}, targetPort: http}
{{- if .Values.worker.enabled }}
---
# Only for Prometheus to find the workers by, the ones that are not ready included.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "quantband.fullname" . }}-worker
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "quantband.labels" . | nindent 4 }}
    app.kubernetes.io/component: worker
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "quantband.selector" . | nindent 4 }}
    app.kubernetes.io/component: worker
  ports:
    - {name: http, port: 8000, targetPort: http}
{{- end }}
