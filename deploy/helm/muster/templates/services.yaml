apiVersion: v1
kind: Service
metadata:
  {{- include "muster.metadata" (list . "") | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- omit .Values.service "port" "nodePort" "annotations" | toYaml | nindent 2 }}
  selector:
    {{- include "muster.selectorLabels" . | nindent 4 }}
  ports:
    - name: {{ include "muster.scheme" . }}
      port: {{ int .Values.service.port }}
      targetPort: registry
      {{- with .Values.service.nodePort }}
      nodePort: {{ int . }}
      {{- end }}
{{- if not .Values.redis.enabled }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "muster.metadata" (list . "-peers") | nindent 2 }}
spec:
  clusterIP: None
  {{- /* Starting nodes must find each other before any of them is ready. */}}
  publishNotReadyAddresses: true
  selector:
    {{- include "muster.selectorLabels" . | nindent 4 }}
  ports:
    - name: {{ include "muster.scheme" . }}
      port: 8761
      targetPort: registry
{{- end }}
{{- if .Values.dns.enabled }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "muster.metadata" (list . "-dns") | nindent 2 }}
  {{- with .Values.dns.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- omit .Values.dns.service "port" "nodePort" "annotations" | toYaml | nindent 2 }}
  selector:
    {{- include "muster.selectorLabels" . | nindent 4 }}
  ports:
    {{- range list "UDP" "TCP" }}
    - name: {{ lower . }}-dns
      protocol: {{ . }}
      port: {{ int $.Values.dns.service.port }}
      targetPort: 8600
      {{- with $.Values.dns.service.nodePort }}
      nodePort: {{ int . }}
      {{- end }}
    {{- end }}
{{- end }}
