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
{{- if not .Values.kubernetes.enabled }}{{ $_ := set $owned "musterkubernetes.*" "Use the values under kubernetes." }}{{ end -}}

{{- range $source, $settings := include "muster.userSettings" . | fromJson -}}
{{- range $key, $text := $settings -}}
{{- $relaxed := include "muster.relaxed" $key -}}
{{- range $pattern, $advice := $owned -}}
{{- if regexMatch (printf "^(%s)$" $pattern) $relaxed }}{{ fail (printf "%s cannot set %s. %s" $source $key $advice) }}{{ end -}}
{{- end -}}
{{- $literal := regexReplaceAll `^\{cipher\}.*|\$\{[^:}]*:?\}|\$\(\w+\)` $text "" -}}
{{- $named := regexMatch "(password|passphrase|secret|token|privatekey|headersauthorization)$|^encryptkey$" $relaxed -}}
{{- if or (and $named $literal) (regexMatch `://[^/@\s]*:[^/@\s]+@|PRIVATE KEY-----` $literal) -}}
{{- fail (printf "%s has a secret in %s, where anybody who may read pods or ConfigMaps would see it. Give it in extraEnv with valueFrom.secretKeyRef, and refer to that variable as ${NAME}." $source $key) -}}
{{- end -}}
{{- /* Git hosts take a token in place of the user name, and the chart cannot tell the two apart. */ -}}
{{- if regexMatch `(?i)https?://[^/@\s:$?#]+:?@` $text -}}
{{- fail (printf "%s has a URL with a login in %s, which may be a token that anybody who may read pods or ConfigMaps would see. Give it in extraEnv, with valueFrom.secretKeyRef if it is secret, and refer to that variable as ${NAME}." $source $key) -}}
{{- end -}}
{{- end -}}
{{- end -}}
{{- end -}}
