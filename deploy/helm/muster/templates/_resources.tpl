{{/* Gives the number that a quantity such as 250m or 1Gi stands for. */}}
{{- define "muster.quantity" -}}
{{- $units := dict "" 1 "m" 1e-3 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- $unit := regexFind "[A-Za-z]*$" (toString .) -}}
{{- mulf (trimSuffix $unit (toString .) | float64) (get $units $unit | default 0) -}}
{{- end -}}

{{/*
The container's requests and limits. An empty quantity is left out, because a parent chart cannot remove one with null.
A default request is lowered to a smaller limit, because Kubernetes refuses a request above its limit.
*/}}
{{- define "muster.resources" -}}
{{- $resources := dict "requests" (dict) "limits" (dict) -}}
{{- range $kind, $quantities := .Values.resources -}}
{{- range $name, $quantity := $quantities -}}
{{- if not (has $quantity (list "" nil)) }}{{ $_ := set (get $resources $kind) $name $quantity }}{{ end -}}
{{- end -}}
{{- end -}}
{{- range $name, $default := dict "cpu" "250m" "memory" "1Gi" -}}
{{- $limit := get $resources.limits $name -}}
{{- if and $limit (eq (get $resources.requests $name | toString) $default) -}}
{{- if lt (include "muster.quantity" $limit | float64) (include "muster.quantity" $default | float64) -}}
{{- $_ := set $resources.requests $name $limit -}}
{{- end -}}
{{- end -}}
{{- end -}}
{{- toYaml $resources -}}
{{- end -}}

{{- define "muster.checkResources" -}}
{{- range $kind, $quantities := .Values.resources -}}
{{- range $name, $quantity := pick ($quantities | default dict) "cpu" "memory" -}}
{{- if and $quantity (not (regexMatch `^[0-9]*\.?[0-9]+([eE][+-]?[0-9]+|[mkMGT]|[KMGT]i)?$` (toString $quantity))) -}}
{{- fail (printf "resources.%s.%s is %v. Write a number with no unit, or with one of the units m, k, M, G, T, Ki, Mi, Gi and Ti." $kind $name $quantity) -}}
{{- end -}}
{{- end -}}
{{- end -}}
{{- $resources := include "muster.resources" . | fromYaml -}}
{{- range $name, $limit := pick $resources.limits "cpu" "memory" -}}
{{- $request := get $resources.requests $name | default 0 -}}
{{- if gt (include "muster.quantity" $request | float64) (include "muster.quantity" $limit | float64) -}}
{{- fail (printf "resources.requests.%s is %v, which is above the limit of %v. Raise resources.limits.%s too." $name $request $limit $name) -}}
{{- end -}}
{{- end -}}
{{- end -}}
