{{- if .Values.config -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "muster.metadata" (list . "") | nindent 2 }}
data:
  application.yml: |
    {{- toYaml .Values.config | nindent 4 }}
{{- end }}
