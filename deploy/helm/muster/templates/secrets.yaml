{{- if and .Values.auth.enabled (not .Values.auth.existingSecret) }}
{{- $stored := include "muster.stored" (list . (include "muster.loginSecret" .) "password") }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "muster.metadata" (list . "-login") | nindent 2 }}
  annotations:
    {{- /* Clients hold this password, so it outlasts an uninstall, as the volumes do. */}}
    helm.sh/resource-policy: keep
    muster/login-revision: {{ include "muster.loginRevision" . | quote }}
type: Opaque
data:
  username: {{ .Values.auth.username | b64enc | quote }}
  password: {{ .Values.auth.password | default $stored | default (randAlphaNum 32) | b64enc | quote }}
{{- end }}
{{- if and (include "muster.metricsSecret" .) (not .Values.metrics.existingSecret) }}
{{- $stored := include "muster.stored" (list . (include "muster.metricsSecret" .) "token") }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "muster.metadata" (list . "-metrics") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
type: Opaque
data:
  token: {{ $stored | default (randAlphaNum 32) | b64enc | quote }}
{{- end }}
