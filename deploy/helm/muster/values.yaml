# The manual for these values is docs/helm.md.

image:
  # Required. No image is published, so build the Dockerfile and push it to a registry of your own.
  repository: ''
  # By default the chart's appVersion.
  tag: ''
  # A digest such as sha256:..., in place of the tag.
  digest: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The number of nodes. Lowering the number of peers takes two upgrades, which the chart does not enforce.
replicas: 3
# In the first of those, set this to the old number. The peers then keep their list of each other, and do not restart.
listedReplicas: 0
# On Redis, true leaves the number of nodes to an autoscaler of your own. Read the manual before you switch it.
autoscaled: false
# How long a starting peer waits for one that is ready. Keep it well above the time for which the cluster's DNS caches.
startWait: 45s

# The URLs of registry nodes outside this release, which become peers too.
extraPeers: []

auth:
  # With false, anybody who reaches the registry can read and change it.
  enabled: true
  # The user who may do everything. The nodes also log in to each other with it.
  username: eureka
  # The password comes from existingSecret, or is given here, or is generated at the first install.
  # Under `helm template` and Argo CD, a generated password changes with every rendering, so use existingSecret there.
  password: ''
  existingSecret: ''
  passwordKey: password
  # Logins with narrower rights, such as
  # - { name: orders, roles: [read, register], apps: [orders], existingSecret: orders-login, key: password }
  users: []
  # Bearer tokens, with the same fields. Their key is `token` by default.
  tokens: []
  # The roles of a request that has no credentials, such as [read].
  anonymousRoles: []

tls:
  enabled: false
  # A Secret with tls.crt and tls.key, as cert-manager writes it.
  existingSecret: ''
  # The key in that Secret with the authority that peers and Prometheus trust. Empty trusts the public authorities.
  caKey: ca.crt
  # Whether clients must also show a certificate from that authority. Probes and scrapes need none.
  requireClientCertificate: false

# Joins the nodes through Redis. They are then a Deployment, with no list of peers and no persistent volumes.
redis:
  enabled: false
  # A URL with no password in it, such as redis://redis:6379.
  url: ''
  # A Secret that holds the whole URL under urlKey, or the password under passwordKey, or both.
  existingSecret: ''
  urlKey: ''
  passwordKey: ''

# A volume for each peer. Kubernetes does not let an upgrade change these values.
persistence:
  # Peers have volumes unless you set `enabled: false` here. Nodes on Redis never have them.
  # Empty is the cluster's default class, and "-" is no class.
  storageClass: ''
  size: 1Gi

# The bridge, which lists the Services that have the label muster/sync=true.
kubernetes:
  enabled: false
  # By default the release's own namespace. ['*'] is all namespaces.
  namespaces: []

rbac:
  # With false, you grant the bridge's rights yourself.
  create: true

serviceAccount:
  create: true
  name: ''
  annotations: {}

# The Service for clients.
service:
  type: ClusterIP
  port: 8761
  annotations: {}
  # These are also accepted: clusterIP, nodePort, externalTrafficPolicy, loadBalancerClass, loadBalancerSourceRanges.

# A path in front of every route, such as /registry.
contextPath: ''

ingress:
  enabled: false
  host: ''
  className: ''
  annotations: {}
  # The Secret with the certificate that the ingress shows for the host.
  tlsSecret: ''

# Muster's DNS, over UDP and TCP. It has no login.
dns:
  enabled: false
  domain: service.muster
  # This answers on port 53, and takes the other keys of `service`. A CoreDNS stub domain needs a fixed clusterIP.
  service:
    type: ClusterIP
    annotations: {}

metrics:
  # Adds the prometheus.io annotations to the pods.
  annotations: false
  # Needs the Prometheus Operator.
  podMonitor:
    enabled: false
    labels: {}
    interval: ''
  # A Secret whose key `token` may read the metrics. By default one is generated, as the password is.
  existingSecret: ''

# Muster's application.yml. Keys that the chart sets itself are refused. It becomes a ConfigMap, so keep secrets out.
config: {}
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

# The heap is three quarters of the memory limit, less 128 MiB. A quantity of '' is left out.
# These two requests are lowered if you set a smaller limit.
resources:
  requests:
    cpu: 250m
    memory: 1Gi
  limits:
    memory: 1Gi
# Further options for Node. A --max-old-space-size here replaces the computed one.
nodeOptions: ''

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# A constraint with no labelSelector gets that of this release's pods.
topologySpreadConstraints:
  - topologyKey: topology.kubernetes.io/zone
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
# The pods prefer different hosts, unless this has a podAntiAffinity of its own.
affinity: {}
nodeSelector: {}
tolerations: []
priorityClassName: ''

startupProbe:
  periodSeconds: 2
  timeoutSeconds: 5
  failureThreshold: 60
# A restart helps only a node that is stuck, so a busy one is given a minute.
livenessProbe:
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 6
readinessProbe:
  periodSeconds: 2
  timeoutSeconds: 5
  failureThreshold: 3
# A stopping pod serves on for 5 s, and then takes up to 5 s to close its connections.
terminationGracePeriodSeconds: 30

# With true, the pods have no runAsUser, runAsGroup or fsGroup, because OpenShift chooses them.
openShift: false
# These pass the Pod Security level `restricted`.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

commonLabels: {}
podLabels: {}
podAnnotations: {}
nameOverride: ''
fullnameOverride: ''
clusterDomain: cluster.local
