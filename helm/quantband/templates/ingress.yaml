{{- with .Values.ingress }}
{{- if .enabled }}
{{- $host := required "ingress.host is empty; give the name to serve, such as quantband.example.com" .host }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ include "quantband.fullname" $ }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "quantband.labels" $ | nindent 4 }}
  {{- with .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .tlsSecret }}
  tls:
    - {hosts: [{{ quote $host }}], secretName: {{ quote . }}}
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: {{ quote .path }}
            pathType: Prefix
            backend:
              service:
                name: {{ include "quantband.fullname" $ }}
                port: {name: http}
{{- end }}
{{- end }}
