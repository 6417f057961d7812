{{/*
Takes the root context, a Secret's name and a key, and gives the text that the cluster holds there. It is empty if
there is none, and whenever Helm renders without a cluster.
*/}}
{{- define "muster.stored" -}}
{{- $secret := lookup "v1" "Secret" (first .).Release.Namespace (index . 1) -}}
{{- dig "data" (last .) "" $secret | b64dec -}}
{{- end -}}

{{/*
Counts the changes of the password in the chart's own Secret. The pods carry the count, so that a change restarts them
all. A checksum would do that too, but would let anybody who may read pods test guesses of the password.
*/}}
{{- define "muster.loginRevision" -}}
{{- $secret := lookup "v1" "Secret" .Release.Namespace (include "muster.loginSecret" .) -}}
{{- $stored := dig "data" "password" "" $secret | b64dec -}}
{{- $revision := dig "metadata" "annotations" "muster/login-revision" "1" $secret | atoi -}}
{{- $changed := and $stored .Values.auth.password (ne $stored (.Values.auth.password | default "")) -}}
{{- if $changed }}{{ add1 $revision }}{{ else }}{{ $revision }}{{ end -}}
{{- end -}}

{{/* Takes a description and a password. It refuses one that Muster and Spring would not read as it is written. */}}
{{- define "muster.checkPassword" -}}
{{- if regexMatch `\$\{|\{cipher\}|ENC\(|^\{[\w@.-]+\}` (last .) -}}
{{- fail (printf "%s would not be read as it is written. Choose one that has no ${, {cipher} or ENC( in it, and does not start with a word in braces." (first .)) -}}
{{- end -}}
{{- if regexMatch `[[:cntrl:]]` (last .) -}}
{{- fail (printf "%s has a line break or another control character. If it came from a file, remove the line break at its end." (first .)) -}}
{{- end -}}
{{- end -}}

{{/* Takes the root context, a variable's name, a Secret's name and a key, and gives an entry of `env`. */}}
{{- define "muster.secretEnv" -}}
{{- $name := index . 2 -}}
{{- /* A given password is about to replace what the chart's own Secret holds. */ -}}
{{- if not (and (first .).Values.auth.password (eq $name (include "muster.loginSecret" (first .)))) -}}
{{- include "muster.checkPassword" (list (printf "The value of %s in the Secret %s" (last .) $name) (include "muster.stored" (list (first .) $name (last .)))) -}}
{{- end -}}
- name: {{ index . 1 }}
  valueFrom:
    secretKeyRef:
      name: {{ $name | quote }}
      key: {{ last . | quote }}
{{- end -}}
