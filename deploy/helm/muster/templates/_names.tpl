{{/* In a subchart, the chart's name is its alias, which may have capitals and underscores. */}}
{{- define "muster.name" -}}
{{- .Values.nameOverride | default (.Chart.Name | lower | replace "_" "-" | trunc 63 | trimAll "-") -}}
{{- end -}}

{{/*
The name of most objects. A Service's name must start with a letter and have no dot, and a StatefulSet with a name of
over 52 characters cannot make pods. A name that has to be changed ends in a hash, so that two releases stay apart.
*/}}
{{- define "muster.fullname" -}}
{{- $name := include "muster.name" . -}}
{{- $wanted := eq $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) -}}
{{- $wanted = .Values.fullnameOverride | default $wanted -}}
{{- if regexMatch "^[a-z][a-z0-9-]{0,51}$" $wanted -}}
{{- $wanted -}}
{{- else -}}
{{- $start := regexReplaceAll "^([0-9])" ($wanted | replace "." "-") "muster-${1}" -}}
{{- printf "%s-%s" ($start | trunc 43 | trimSuffix "-") (sha256sum $wanted | trunc 8) -}}
{{- end -}}
{{- end -}}

{{/* Selectors and volume claim templates cannot be changed, so these labels must never hold a version. */}}
{{- define "muster.selectorLabels" -}}
app.kubernetes.io/name: {{ include "muster.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "muster.labels" -}}
{{- $own := dict "app.kubernetes.io/version" .Chart.AppVersion "app.kubernetes.io/managed-by" .Release.Service -}}
{{- $_ := set $own "helm.sh/chart" (printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | trunc 63 | trimAll "-_.") -}}
{{- merge (include "muster.selectorLabels" . | fromYaml) (.Values.commonLabels | default dict) $own | toYaml -}}
{{- end -}}

{{/* Takes the root context and the suffix of the object's name. */}}
{{- define "muster.metadata" -}}
{{- $root := first . -}}
name: {{ printf "%s%s" (include "muster.fullname" $root) (last .) | quote }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "muster.labels" $root | nindent 2 }}
{{- end -}}

{{- define "muster.serviceAccountName" -}}
{{- .Values.serviceAccount.name | default (include "muster.fullname" .) -}}
{{- end -}}

{{- define "muster.scheme" -}}
{{- .Values.tls.enabled | ternary "https" "http" -}}
{{- end -}}

{{- define "muster.clientHost" -}}
{{- printf "%s.%s.svc.%s" (include "muster.fullname" .) .Release.Namespace .Values.clusterDomain -}}
{{- end -}}

{{- define "muster.peerDomain" -}}
{{- printf "%s-peers.%s.svc.%s" (include "muster.fullname" .) .Release.Namespace .Values.clusterDomain -}}
{{- end -}}

{{/* Takes the root context and a pod's name. */}}
{{- define "muster.peerUrl" -}}
{{- $root := first . -}}
{{- printf "%s://%s.%s:8761%s/eureka/" (include "muster.scheme" $root) (last .) (include "muster.peerDomain" $root) $root.Values.contextPath -}}
{{- end -}}

{{- define "muster.peerUrls" -}}
{{- $urls := list -}}
{{- range until (.Values.listedReplicas | default .Values.replicas | int) -}}
{{- $urls = append $urls (include "muster.peerUrl" (list $ (printf "%s-%d" (include "muster.fullname" $) .))) -}}
{{- end -}}
{{- join "," $urls -}}
{{- end -}}

{{/* Gives "true" if each node has a persistent volume, and otherwise nothing. */}}
{{- define "muster.persistent" -}}
{{- if and (not .Values.redis.enabled) (ne (toString .Values.persistence.enabled) "false") }}true{{ end -}}
{{- end -}}

{{- define "muster.bridgedNamespaces" -}}
{{- .Values.kubernetes.namespaces | default (list .Release.Namespace) | join "," -}}
{{- end -}}

{{- define "muster.loginSecret" -}}
{{- .Values.auth.existingSecret | default (printf "%s-login" (include "muster.fullname" .)) -}}
{{- end -}}

{{/* The name of the Secret with the token for scraping. It is empty if no token is needed. */}}
{{- define "muster.metricsSecret" -}}
{{- if and .Values.auth.enabled (or .Values.metrics.annotations .Values.metrics.podMonitor.enabled) -}}
{{- .Values.metrics.existingSecret | default (printf "%s-metrics" (include "muster.fullname" .)) -}}
{{- end -}}
{{- end -}}
