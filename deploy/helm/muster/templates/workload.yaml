{{- include "muster.checkValues" . -}}
{{- include "muster.checkSettings" . -}}
apiVersion: apps/v1
kind: {{ .Values.redis.enabled | ternary "Deployment" "StatefulSet" }}
metadata:
  {{- include "muster.metadata" (list . "") | nindent 2 }}
spec:
  {{- if not .Values.autoscaled }}
  replicas: {{ int .Values.replicas }}
  {{- end }}
  {{- /* Clients get time to reach a new node before the next one stops. */}}
  minReadySeconds: 10
  selector:
    matchLabels:
      {{- include "muster.selectorLabels" . | nindent 6 }}
  template:
    {{- include "muster.pod" . | nindent 4 }}
  {{- if .Values.redis.enabled }}
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 0
  {{- else }}
  serviceName: {{ include "muster.fullname" . }}-peers
  {{- /* After an outage of all nodes, each must be able to start while the others are not ready. */}}
  podManagementPolicy: Parallel
  {{- if include "muster.persistent" . }}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ eq . "-" | ternary "" . | quote }}
        {{- end }}
        resources:
          requests:
            storage: {{ quote .Values.persistence.size }}
  {{- end }}
  {{- end }}
