{{/* The number of this release's pods in each node's list of peers. */}}
{{- define "muster.listedReplicas" -}}
{{- .Values.listedReplicas | default .Values.replicas | int -}}
{{- end -}}

{{- define "muster.podChecksum" -}}
{{- include "muster.pod" . | fromYaml | toJson | sha256sum -}}
{{- end -}}

{{/*
Refuses an upgrade that both removes peers and restarts the others. With the policy Parallel, Kubernetes does not wait
for the surplus pods to end before it stops the highest of those that remain.
*/}}
{{- define "muster.checkScaleDown" -}}
{{- $live := lookup "apps/v1" "StatefulSet" .Release.Namespace (include "muster.fullname" .) -}}
{{- $running := dig "spec" "replicas" 0 $live | int -}}
{{- $wanted := int .Values.replicas -}}
{{- $checksum := dig "metadata" "annotations" "muster/pod-checksum" "" $live -}}
{{- if and $checksum (gt $wanted 0) (lt $wanted $running) (ne $checksum (include "muster.podChecksum" .)) -}}
{{- $listed := dig "metadata" "annotations" "muster/listed-replicas" "0" $live | atoi -}}
{{- $first := printf "replicas=%d%s" $wanted (gt $listed $wanted | ternary (printf " and listedReplicas=%d" $listed) "") -}}
{{- fail (printf "Going from %d peers to %d would stop the surplus pods and restart a remaining one at the same time. First upgrade with %s and no other change, which restarts no pod. When the surplus pods are gone, upgrade again without listedReplicas." $running $wanted $first) -}}
{{- end -}}
{{- end -}}

{{/*
The number of pods, or nothing. An autoscaled Deployment keeps the number that it has, because Kubernetes goes back to
one pod when an upgrade drops the field.
*/}}
{{- define "muster.replicas" -}}
{{- if .Values.autoscaled -}}
{{- lookup "apps/v1" "Deployment" .Release.Namespace (include "muster.fullname" .) | dig "spec" "replicas" "" -}}
{{- else -}}
{{- int .Values.replicas -}}
{{- end -}}
{{- end -}}
