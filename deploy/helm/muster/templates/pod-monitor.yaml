{{- if .Values.metrics.podMonitor.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "muster.fullname" . | quote }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- merge (dict) (.Values.metrics.podMonitor.labels | default dict) (include "muster.labels" . | fromYaml) | toYaml | nindent 4 }}
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "muster.selectorLabels" . | nindent 6 }}
  podMetricsEndpoints:
    - port: management
      path: /actuator/prometheus
      scheme: {{ include "muster.scheme" . }}
      {{- with .Values.metrics.podMonitor.interval }}
      interval: {{ quote . }}
      {{- end }}
      {{- with include "muster.metricsSecret" . }}
      authorization:
        credentials:
          name: {{ quote . }}
          key: token
      {{- end }}
      {{- if .Values.tls.enabled }}
      tlsConfig:
        {{- /* Prometheus calls a pod by its address, which no certificate names. */}}
        serverName: {{ include "muster.clientHost" . | quote }}
        {{- with .Values.tls.caKey }}
        ca:
          secret:
            name: {{ quote $.Values.tls.existingSecret }}
            key: {{ quote . }}
        {{- end }}
      {{- end }}
{{- end }}
