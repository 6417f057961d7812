{{/* The options for Node. The heap leaves room for V8's young generation, for buffers and for git. */}}
{{- define "muster.nodeOptions" -}}
{{- $limit := dig "limits" "memory" "" (.Values.resources | default dict) | default "" | toString -}}
{{- if $limit -}}
{{- $mib := divf (include "muster.quantity" $limit | float64) 1048576 | int -}}
{{- if lt $mib 320 -}}
{{- fail (printf "resources.limits.memory is %s, and a node needs at least 320Mi." $limit) -}}
{{- end -}}
{{- printf "--max-old-space-size=%d " (sub (div (mul $mib 3) 4) 128) -}}
{{- end -}}
{{- .Values.nodeOptions -}}
{{- end -}}

{{/* The variables that hold no secret, as a map. _settings.tpl keeps `config` and `extraEnv` from setting the same keys. */}}
{{- define "muster.settings" -}}
{{- $values := .Values -}}
SERVER_PORT: "8761"
MANAGEMENT_SERVER_PORT: "8762"
MUSTER_STORAGE_DIR: /var/lib/muster
{{- with include "muster.nodeOptions" . | trim }}
NODE_OPTIONS: {{ quote . }}
{{- end }}
{{- with $values.contextPath }}
SERVER_SERVLET_CONTEXTPATH: {{ quote . }}
{{- end }}
{{- if not (regexMatch "(?m)^eurekaclientregisterwitheureka$" (include "muster.userKeys" .)) }}
EUREKA_CLIENT_REGISTERWITHEUREKA: "false"
{{- end }}
{{- if $values.redis.url }}
MUSTER_CLUSTER_REDIS_URL: {{ quote $values.redis.url }}
{{- end }}
{{- if not $values.redis.enabled }}
EUREKA_CLIENT_SERVICEURL_DEFAULTZONE: {{ prepend ($values.extraPeers | default list) (include "muster.peerUrls" .) | join "," | quote }}
{{- /* A new pod's own name may not resolve yet, so it is told which of the URLs is its own. */}}
EUREKA_SERVER_MYURL: {{ include "muster.peerUrl" (list . "$(CHART_POD_NAME)") | quote }}
{{- /* The cluster's DNS may be wrong about a replaced peer for 30 s. A node that gave up sooner would serve an empty registry. */}}
MUSTER_CLUSTER_STARTWAIT: {{ quote $values.startWait }}
{{- end }}
{{- if $values.auth.enabled }}
SPRING_SECURITY_USER_NAME: {{ quote $values.auth.username }}
{{- end }}
{{- /* This is set even when it is empty, so that no imported file can open the registry. */}}
MUSTER_SECURITY_ANONYMOUSROLES: {{ join "," $values.auth.anonymousRoles | quote }}
{{- if $values.tls.enabled }}
SERVER_SSL_ENABLED: "true"
SERVER_SSL_CERTIFICATE: /etc/muster-tls/tls.crt
SERVER_SSL_CERTIFICATEPRIVATEKEY: /etc/muster-tls/tls.key
{{- /* With keys of its own, the management port never asks a probe for a client certificate. */}}
MANAGEMENT_SERVER_SSL_CERTIFICATE: /etc/muster-tls/tls.crt
MANAGEMENT_SERVER_SSL_CERTIFICATEPRIVATEKEY: /etc/muster-tls/tls.key
{{- if $values.tls.caKey }}
EUREKA_CLIENT_TLS_TRUSTSTORE: /etc/muster-tls/ca.crt
{{- end }}
{{- if $values.tls.requireClientCertificate }}
SERVER_SSL_CLIENTAUTH: need
SERVER_SSL_TRUSTCERTIFICATE: /etc/muster-tls/ca.crt
EUREKA_CLIENT_TLS_KEYSTORE: /etc/muster-tls/tls.crt
MUSTER_CLIENT_TLSKEYFILE: /etc/muster-tls/tls.key
{{- end }}
{{- end }}
{{- if $values.dns.enabled }}
MUSTER_DNS_PORT: "8600"
MUSTER_DNS_DOMAIN: {{ quote $values.dns.domain }}
{{- end }}
{{- if $values.kubernetes.enabled }}
MUSTER_KUBERNETES_ENABLED: "true"
MUSTER_KUBERNETES_NAMESPACES: {{ include "muster.bridgedNamespaces" . | quote }}
{{- end }}
{{- end -}}

{{/* Takes the root context, USERS or TOKENS, the name of the secret field, and the entries. */}}
{{- define "muster.loginsEnv" -}}
{{- $field := index . 2 -}}
{{- range $index, $login := last . }}
{{- $prefix := printf "MUSTER_SECURITY_%s_%d" (index $ 1) $index }}
- name: {{ $prefix }}_NAME
  value: {{ quote $login.name }}
- name: {{ $prefix }}_ROLES
  value: {{ join "," $login.roles | quote }}
{{- with $login.apps }}
- name: {{ $prefix }}_APPS
  value: {{ join "," . | quote }}
{{- end }}
{{ include "muster.secretEnv" (list (first $) (printf "%s_%s" $prefix (upper $field)) $login.existingSecret ($login.key | default $field)) }}
{{- end }}
{{- end -}}

{{- define "muster.env" -}}
- name: CHART_POD_NAME
  valueFrom:
    fieldRef:
      fieldPath: metadata.name
{{- range $name, $value := include "muster.settings" . | fromYaml }}
- name: {{ $name }}
  value: {{ quote $value }}
{{- end }}
{{- if .Values.auth.enabled }}
{{ include "muster.secretEnv" (list . "SPRING_SECURITY_USER_PASSWORD" (include "muster.loginSecret" .) .Values.auth.passwordKey) }}
{{- end }}
{{- $tokens := .Values.auth.tokens | default list }}
{{- with include "muster.metricsSecret" . }}
{{- $tokens = append $tokens (dict "name" "metrics" "roles" (list "read") "existingSecret" .) }}
{{- end }}
{{- include "muster.loginsEnv" (list . "USERS" "password" (.Values.auth.users | default list)) }}
{{- include "muster.loginsEnv" (list . "TOKENS" "token" $tokens) }}
{{- with .Values.redis.urlKey }}
{{ include "muster.secretEnv" (list $ "MUSTER_CLUSTER_REDIS_URL" $.Values.redis.existingSecret .) }}
{{- end }}
{{- with .Values.redis.passwordKey }}
{{ include "muster.secretEnv" (list $ "MUSTER_CLUSTER_REDIS_PASSWORD" $.Values.redis.existingSecret .) }}
{{- end }}
{{- with .Values.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end -}}
