{{/* Takes a map to fill, a key and a value, and puts each leaf of the value into the map under its dotted key. */}}
{{- define "muster.flatten" -}}
{{- $key := index . 1 -}}
{{- $value := last . -}}
{{- if or (kindIs "map" $value) (kindIs "slice" $value) -}}
{{- range $name, $child := $value -}}
{{- include "muster.flatten" (list (first $) (printf "%s.%v" $key $name | trimPrefix ".") $child) -}}
{{- end -}}
{{- else -}}
{{- $_ := set (first .) $key (kindIs "invalid" $value | ternary "" (toString $value)) -}}
{{- end -}}
{{- end -}}

{{/* The settings in `config` and `extraEnv`, as a JSON map for each of the two. */}}
{{- define "muster.userSettings" -}}
{{- $config := dict -}}
{{- include "muster.flatten" (list $config "" (.Values.config | default dict)) -}}
{{- $env := dict -}}
{{- range .Values.extraEnv }}{{ $_ := set $env .name (.value | default "") }}{{ end -}}
{{- dict "config" $config "extraEnv" $env | toJson -}}
{{- end -}}

{{/* Muster takes a key in any spelling, so keys are compared in lower case and without separators. */}}
{{- define "muster.relaxed" -}}
{{- regexReplaceAll "[^a-z0-9]" (lower .) "" -}}
{{- end -}}

{{/* The relaxed keys of `config` and `extraEnv`, one in each line. */}}
{{- define "muster.userKeys" -}}
{{- range include "muster.userSettings" . | fromJson }}
{{- range $key, $_ := . }}
{{ include "muster.relaxed" $key }}
{{- end }}
{{- end }}
{{- end -}}

{{/*
A pattern for the relaxed keys that docs/configuration-reference.md marks as secret. It leaves out those that often hold
no secret: user names, headers, overrides, and the passwords of trust stores.
*/}}
{{- define "muster.secretKeys" -}}
{{- list
  "encryptkey"
  "musterclient(password|token)"
  "musterclusterredis(sentinel)?password"
  "eurekaclient(proxy|tlskey|tlskeystore)password"
  "springcloudconfig(password|token|tlskey(store)?password)"
  "springcloudconfigserver(git|composite[0-9]+)(repos.+)?((proxy.+)?password|privatekey|passphrase)"
  | join "|" | printf "^(%s)$" -}}
{{- end -}}

{{/* Refuses a setting that would lose to the chart's own, would undo one of them, or would show a password. */}}
{{- define "muster.checkSettings" -}}
{{- $fixed := "The chart's probes, Services and volumes rely on its own value." -}}
{{- $owned := dict
  "(spring)?security(user(name|password)|basicenabled)|mustersecurity.*" "Use the values under auth."
  "eurekaclient(serviceurl.*|usednsforfetchingserviceurls)|eurekaservermyurl" "Use replicas and extraPeers."
  "musterclusterredisurl" "Use the values under redis."
  "musterkubernetes(enabled|namespaces[0-9]*)" "Use the values under kubernetes."
  "musterdns(port|address|domain)" "Use the values under dns."
  "musterstorage(dir|enabled)" "Use the values under persistence."
  "serverssl(enabled|certificate.*|key.*|bundle|clientauth|trust.*)" "Use the values under tls."
  "server(servlet)?contextpath" "Use contextPath."
  "server(port|address)|management(server)?(port|address|basepath|(servlet)?contextpath|ssl(enabled|certificate.*|key.*|bundle|clientauth|trust.*))|managementendpointswebbasepath|chartpodname" $fixed
  "nodeoptions" "Use nodeOptions."
  "springapplicationjson|springconfig(name|location)|(java|jdkjava|jvm|catalina)[a-z]*(opts|options)" "Put the settings in config."
-}}
{{- range $name, $_ := include "muster.settings" . | fromYaml -}}
{{- if regexMatch "TLS" $name }}{{ $_ := set $owned (printf "%s|eurekaclienttlsenabled" (include "muster.relaxed" $name)) "Use the values under tls." }}{{ end -}}
{{- end -}}
{{- if .Values.redis.passwordKey }}{{ $_ := set $owned "musterclusterredispassword" "redis.passwordKey already sets it." }}{{ end -}}
{{- if not .Values.redis.enabled }}{{ $_ := set $owned "musterclusterredis.*" "Use the values under redis." }}{{ end -}}
{{- if not .Values.redis.enabled }}{{ $_ := set $owned "musterclusterstartwait" "Use startWait, at the top level of the values." }}{{ end -}}
{{- if not .Values.kubernetes.enabled }}{{ $_ := set $owned "musterkubernetes.*" "Use the values under kubernetes." }}{{ end -}}

{{- range $source, $settings := include "muster.userSettings" . | fromJson -}}
{{- range $key, $text := $settings -}}
{{- $relaxed := include "muster.relaxed" $key -}}
{{- range $pattern, $advice := $owned -}}
{{- if regexMatch (printf "^(%s)$" $pattern) $relaxed }}{{ fail (printf "%s cannot set %s. %s" $source $key $advice) }}{{ end -}}
{{- end -}}
{{- /* Muster fills in ${NAME} and decrypts {cipher}. Kubernetes fills in $(NAME), but only in a variable. */ -}}
{{- $indirect := or (regexMatch `\$\{|^\{cipher\}` $text) (and (eq $source "extraEnv") (contains "$(" $text)) -}}
{{- if and $text (not $indirect) -}}
{{- $advice := "Put it in a Secret, give that to a variable in extraEnv with valueFrom.secretKeyRef, and refer to the variable as ${NAME}." -}}
{{- if regexMatch (include "muster.secretKeys" $) $relaxed -}}
{{- fail (printf "%s has a secret in %s, where anybody who may read pods or ConfigMaps would see it. %s" $source $key $advice) -}}
{{- end -}}
{{- if regexMatch `(?i)://[^/@\s?#]*:[^/@\s?#]+@|https?://[^/@\s?#]+@` $text -}}
{{- fail (printf "%s has a URL with a login in %s, where anybody who may read pods or ConfigMaps would see it. %s" $source $key $advice) -}}
{{- end -}}
{{- end -}}
{{- end -}}
{{- end -}}
{{- end -}}
