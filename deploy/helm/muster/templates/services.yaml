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
  {{- omit .Values.dns.service "annotations" | toYaml | nindent 2 }}
  selector:
    {{- include "muster.selectorLabels" . | nindent 4 }}
  ports:
    {{- /* No value changes these, because Helm 3 loses one of two entries with the same number when it patches them. */}}
    {{- range list "UDP" "TCP" }}
    - name: {{ lower . }}-dns
      protocol: {{ . }}
      port: 53
      targetPort: 8600
    {{- end }}
{{- end }}
