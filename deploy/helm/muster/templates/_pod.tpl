{{/* Takes the root context, the health group and the probe's timings. */}}
{{- define "muster.probe" -}}
httpGet:
  path: /actuator/health/{{ index . 1 }}
  port: management
  scheme: {{ include "muster.scheme" (first .) | upper }}
{{- with last . }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{- define "muster.pod" -}}
{{- $values := .Values -}}
{{- $selector := dict "matchLabels" (include "muster.selectorLabels" . | fromYaml) -}}
{{- $annotations := dict -}}
{{- with $values.config -}}
{{- $_ := set $annotations "checksum/config" (toYaml . | sha256sum) -}}
{{- end -}}
{{- if and $values.auth.enabled (not $values.auth.existingSecret) -}}
{{- $_ := set $annotations "muster/login-revision" (include "muster.loginRevision" .) -}}
{{- end -}}
{{- if $values.metrics.annotations -}}
{{- $_ := merge $annotations (dict "prometheus.io/scrape" "true" "prometheus.io/port" "8762" "prometheus.io/path" "/actuator/prometheus" "prometheus.io/scheme" (include "muster.scheme" .)) -}}
{{- end -}}
{{- range $key, $value := $values.podAnnotations -}}
{{- if hasKey $annotations $key }}{{ fail (printf "podAnnotations has %s, which the chart sets itself." $key) }}{{ end -}}
{{- $_ := set $annotations $key $value -}}
{{- end -}}
metadata:
  labels:
    {{- merge (dict) $selector.matchLabels ($values.podLabels | default dict) ($values.commonLabels | default dict) | toYaml | nindent 4 }}
  {{- with $annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  serviceAccountName: {{ include "muster.serviceAccountName" . | quote }}
  automountServiceAccountToken: {{ $values.kubernetes.enabled }}
  {{- /* A Service called "muster" or "eureka" would add variables that look like settings. */}}
  enableServiceLinks: false
  terminationGracePeriodSeconds: {{ int $values.terminationGracePeriodSeconds }}
  {{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" "priorityClassName" }}
  {{- with get $values $key }}
  {{- dict $key . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  {{- with $values.podSecurityContext }}
  securityContext:
    {{- $values.openShift | ternary (omit . "runAsUser" "runAsGroup" "fsGroup") . | toYaml | nindent 4 }}
  {{- end }}
  {{- /* Hosts are kept apart by affinity, because the scheduler ignores all spread constraints on a host with no zone. */}}
  {{- $affinity := deepCopy ($values.affinity | default dict) }}
  {{- if not (hasKey $affinity "podAntiAffinity") }}
  {{- $term := dict "weight" 100 "podAffinityTerm" (dict "topologyKey" "kubernetes.io/hostname" "labelSelector" $selector) }}
  {{- $_ := set $affinity "podAntiAffinity" (dict "preferredDuringSchedulingIgnoredDuringExecution" (list $term)) }}
  {{- end }}
  affinity:
    {{- toYaml $affinity | nindent 4 }}
  {{- with $values.topologySpreadConstraints }}
  topologySpreadConstraints:
    {{- range . }}
    {{- set (deepCopy .) "labelSelector" (.labelSelector | default $selector) | list | toYaml | nindent 4 }}
    {{- end }}
  {{- end }}
  containers:
    - name: muster
      {{- if $values.image.digest }}
      image: {{ printf "%s@%s" $values.image.repository $values.image.digest | quote }}
      {{- else }}
      image: {{ printf "%s:%s" $values.image.repository ($values.image.tag | default .Chart.AppVersion) | quote }}
      {{- end }}
      imagePullPolicy: {{ $values.image.pullPolicy }}
      workingDir: /etc/muster
      {{- /* The DNS port is not listed, because Helm 3 cannot patch two entries that have the same number. */}}
      ports:
        - name: registry
          containerPort: 8761
        - name: management
          containerPort: 8762
      env:
        {{- include "muster.env" . | nindent 8 }}
      startupProbe:
        {{- include "muster.probe" (list . "liveness" $values.startupProbe) | nindent 8 }}
      livenessProbe:
        {{- include "muster.probe" (list . "liveness" $values.livenessProbe) | nindent 8 }}
      {{- /* A node is not ready while it waits for a peer or copies the registry, so a rolling update waits for each copy. */}}
      readinessProbe:
        {{- include "muster.probe" (list . "readiness" $values.readinessProbe) | nindent 8 }}
      {{- /* A node closes its port at the signal, so the signal waits until the Service has stopped sending to it. */}}
      lifecycle:
        preStop:
          exec:
            command: [sleep, "5"]
      resources:
        {{- include "muster.resources" . | nindent 8 }}
      {{- with $values.securityContext }}
      securityContext:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      volumeMounts:
        - name: state
          mountPath: /var/lib/muster
        {{- /* A Config Server keeps its copies of Git repositories here. */}}
        - name: tmp
          mountPath: /tmp
        {{- if $values.config }}
        - name: config
          mountPath: /etc/muster
          readOnly: true
        {{- end }}
        {{- if $values.tls.enabled }}
        {{- /* The whole folder is mounted, since a renewed certificate never reaches a subPath. */}}
        - name: tls
          mountPath: /etc/muster-tls
          readOnly: true
        {{- end }}
        {{- with $values.extraVolumeMounts }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  volumes:
    {{- if not (include "muster.persistent" .) }}
    - name: state
      emptyDir: {}
    {{- end }}
    - name: tmp
      emptyDir: {}
    {{- if $values.config }}
    - name: config
      configMap:
        name: {{ include "muster.fullname" . | quote }}
    {{- end }}
    {{- if $values.tls.enabled }}
    - name: tls
      secret:
        secretName: {{ quote $values.tls.existingSecret }}
        items:
          - { key: tls.crt, path: tls.crt }
          - { key: tls.key, path: tls.key }
          {{- with $values.tls.caKey }}
          - { key: {{ quote . }}, path: ca.crt }
          {{- end }}
    {{- end }}
    {{- with $values.extraVolumes }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end -}}
