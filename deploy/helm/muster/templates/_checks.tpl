{{/*
values.schema.json checks each value alone. Combinations are checked here, because a schema's message cannot say what
to do instead.
*/}}

{{/* Takes the root context, a condition in words, and a map from the paths of values to their defaults. */}}
{{- define "muster.refuseIdle" -}}
{{- range $path, $default := last . -}}
{{- $value := (first $).Values -}}
{{- range splitList "." $path }}{{ $value = get ($value | default dict) . }}{{ end -}}
{{- if and (or $value $default) (ne (toJson $value) (toJson $default)) (ne (toJson $value) `""`) -}}
{{- fail (printf "%s has no effect %s. Remove it, or change that." $path (index $ 1)) -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{- define "muster.checkValues" -}}
{{- $v := .Values -}}
{{- if not $v.image.repository -}}
{{- fail "image.repository is required, because no image of Muster is published. Build the Dockerfile, push the image, and add --set image.repository=<its name>." -}}
{{- end -}}

{{- range list
  (list $v.image.digest "while image.digest is set" (dict "image.tag" ""))
  (list (not $v.auth.enabled) "while auth.enabled is false" (dict "auth.username" "eureka" "auth.password" "" "auth.existingSecret" "" "auth.users" "" "auth.tokens" "" "metrics.existingSecret" ""))
  (list (and (not $v.auth.enabled) (without ($v.auth.anonymousRoles | default list) "config")) "while auth.enabled is false, except for the role config" (dict "auth.anonymousRoles" ""))
  (list $v.auth.existingSecret "while auth.existingSecret is set" (dict "auth.password" ""))
  (list (not $v.auth.existingSecret) "without auth.existingSecret" (dict "auth.passwordKey" "password"))
  (list (not $v.tls.enabled) "while tls.enabled is false" (dict "tls.existingSecret" "" "tls.caKey" "ca.crt" "tls.requireClientCertificate" ""))
  (list (not $v.redis.enabled) "while redis.enabled is false" (dict "autoscaled" "" "redis.url" "" "redis.existingSecret" "" "redis.urlKey" "" "redis.passwordKey" ""))
  (list (not $v.redis.existingSecret) "without redis.existingSecret" (dict "redis.urlKey" "" "redis.passwordKey" ""))
  (list (not (or $v.redis.urlKey $v.redis.passwordKey)) "without redis.urlKey or redis.passwordKey" (dict "redis.existingSecret" ""))
  (list $v.redis.urlKey "while redis.urlKey is set" (dict "redis.url" ""))
  (list $v.redis.enabled "while redis.enabled is true" (dict "listedReplicas" "" "startWait" "45s" "extraPeers" "" "persistence.enabled" "" "persistence.storageClass" "" "persistence.size" "1Gi"))
  (list $v.autoscaled "while autoscaled is true" (dict "replicas" 3))
  (list (le (int $v.listedReplicas) (int $v.replicas)) "unless it is above replicas" (dict "listedReplicas" ""))
  (list (not (include "muster.persistent" .)) "while persistence.enabled is false" (dict "persistence.storageClass" "" "persistence.size" "1Gi"))
  (list (not $v.kubernetes.enabled) "while kubernetes.enabled is false" (dict "kubernetes.namespaces" ""))
  (list (not $v.serviceAccount.create) "while serviceAccount.create is false" (dict "serviceAccount.annotations" ""))
  (list (not $v.ingress.enabled) "while ingress.enabled is false" (dict "ingress.host" "" "ingress.className" "" "ingress.annotations" "" "ingress.tlsSecret" ""))
  (list (not $v.dns.enabled) "while dns.enabled is false" (dict "dns.domain" "service.muster" "dns.service.type" "ClusterIP" "dns.service.annotations" "" "dns.service.clusterIP" ""))
  (list (eq $v.service.type "ClusterIP") "while service.type is ClusterIP" (dict "service.nodePort" "" "service.externalTrafficPolicy" ""))
  (list (ne $v.service.type "LoadBalancer") "unless service.type is LoadBalancer" (dict "service.loadBalancerClass" "" "service.loadBalancerSourceRanges" ""))
  (list (eq $v.dns.service.type "ClusterIP") "while dns.service.type is ClusterIP" (dict "dns.service.externalTrafficPolicy" ""))
  (list (ne $v.dns.service.type "LoadBalancer") "unless dns.service.type is LoadBalancer" (dict "dns.service.loadBalancerClass" "" "dns.service.loadBalancerSourceRanges" ""))
  (list (not $v.metrics.podMonitor.enabled) "while metrics.podMonitor.enabled is false" (dict "metrics.podMonitor.labels" "" "metrics.podMonitor.interval" ""))
  (list (not (include "muster.metricsSecret" .)) "without metrics.annotations or metrics.podMonitor.enabled" (dict "metrics.existingSecret" ""))
  (list (not $v.podDisruptionBudget.enabled) "while podDisruptionBudget.enabled is false" (dict "podDisruptionBudget.maxUnavailable" 1))
-}}
{{- if first . }}{{ include "muster.refuseIdle" (prepend (rest .) $) }}{{ end -}}
{{- end -}}

{{- $namespaces := $v.kubernetes.namespaces | default list -}}
{{- range list
  (list (eq (toString $v.enabled) "false") "enabled=false works only through a parent chart, whose dependency on this chart names it as its condition.")
  (list (and $v.tls.enabled (not $v.tls.existingSecret)) "tls.enabled needs tls.existingSecret, the name of a Secret with tls.crt and tls.key.")
  (list (and $v.tls.requireClientCertificate (not $v.tls.caKey)) "tls.requireClientCertificate needs tls.caKey, which says whose certificates to accept.")
  (list (and $v.redis.enabled (not (or $v.redis.url $v.redis.urlKey))) "redis.enabled needs redis.url, or redis.existingSecret with redis.urlKey.")
  (list (regexMatch "(?i)@|password=" ($v.redis.url | default "")) "redis.url must hold no login. Put the URL or the password in a Secret, and set redis.existingSecret with redis.urlKey or redis.passwordKey.")
  (list (contains "@" (join "," $v.extraPeers)) "extraPeers must hold no login. The nodes log in to every peer with auth.username and its password.")
  (list (kindIs "invalid" $v.replicas) "replicas must be a number. On Redis, autoscaled=true leaves it to an autoscaler.")
  (list (and $v.ingress.enabled (not $v.ingress.host)) "ingress.enabled needs ingress.host.")
  (list (and (not $v.serviceAccount.create) (not $v.serviceAccount.name)) "serviceAccount.create=false needs serviceAccount.name.")
  (list (and (has "*" $namespaces) (gt (len $namespaces) 1)) "kubernetes.namespaces is either a list of names or * alone.")
-}}
{{- if first . }}{{ fail (last .) }}{{ end -}}
{{- end -}}

{{- range $key := list "runAsUser" "runAsGroup" "fsGroup" -}}
{{- if and $v.openShift (ne (dig $key 1000 ($v.podSecurityContext | default dict) | toString) "1000") -}}
{{- fail (printf "podSecurityContext.%s has no effect while openShift is true. Remove it, or change that." $key) -}}
{{- end -}}
{{- end -}}

{{- include "muster.checkResources" . -}}
{{- include "muster.checkPassword" (list "auth.password" ($v.auth.password | default "")) -}}

{{- range $key, $_ := include "muster.selectorLabels" . | fromYaml -}}
{{- if or (hasKey ($v.podLabels | default dict) $key) (hasKey ($v.commonLabels | default dict) $key) -}}
{{- fail (printf "podLabels and commonLabels cannot set %s, because the chart finds its pods by it." $key) -}}
{{- end -}}
{{- end -}}

{{- $mounted := list -}}
{{- range $v.extraVolumeMounts -}}
{{- $mounted = append $mounted .name -}}
{{- if regexMatch "^/(etc/muster(-tls)?(/|$)|(var/lib/muster|tmp)$)" (clean .mountPath) -}}
{{- fail (printf "extraVolumeMounts cannot use %s, which belongs to the chart. Choose a folder such as /mnt/%s, and name it in config." .mountPath .name) -}}
{{- end -}}
{{- end -}}
{{- $volumes := list "state" "tmp" -}}
{{- range $v.extraVolumes -}}
{{- $volumes = append $volumes .name -}}
{{- if has .name (list "state" "tmp" "config" "tls") -}}
{{- fail (printf "extraVolumes cannot use the name %s, which belongs to the chart." .name) -}}
{{- end -}}
{{- if not (has .name $mounted) }}{{ fail (printf "extraVolumes has %s, which no entry of extraVolumeMounts names." .name) }}{{ end -}}
{{- end -}}
{{- range $mounted -}}
{{- if not (has . $volumes) }}{{ fail (printf "extraVolumeMounts has %s, which is not in extraVolumes." .) }}{{ end -}}
{{- end -}}

{{- $other := lookup "apps/v1" ($v.redis.enabled | ternary "StatefulSet" "Deployment") .Release.Namespace (include "muster.fullname" .) -}}
{{- if eq (dig "metadata" "annotations" "meta.helm.sh/release-name" "" $other) .Release.Name -}}
{{- fail "An upgrade cannot change redis.enabled, because all nodes would stop at once and lose the registry. Install a second release, and move the clients to it." -}}
{{- end -}}
{{- end -}}
