// The parts of Kubernetes' objects that the bridge keeps. An object is never changed: an update that alters any of
// these fields replaces it, and an update that alters none keeps it. Results can therefore be cached by identity.

export type Labels = Readonly<Record<string, string>>;

export interface Port {
  /** The name is empty for a Service's only port. A slice's port has the name of the Service's port that it serves. */
  readonly name: string;
  readonly port: number;
  readonly protocol: string;
  readonly appProtocol: string | undefined;
}

export interface Service {
  /** The result of `serviceKeyOf`. A Service that is deleted and created again gets another key. */
  readonly key: string;
  readonly namespace: string;
  readonly name: string;
  /** The time of the Service's creation, in epoch milliseconds. */
  readonly createdAt: number;
  readonly labels: Labels;
  /** Only the annotations whose names begin with `muster/`. */
  readonly annotations: Labels;
  /** `ClusterIP`, `NodePort`, `LoadBalancer` or `ExternalName`. */
  readonly type: string;
  /** `IPv4` and `IPv6`, in the Service's order of preference. The list may be empty. */
  readonly ipFamilies: readonly string[];
  /** The labels that choose the Service's pods. They are empty if somebody else writes the Service's slices. */
  readonly selector: Labels;
  readonly ports: readonly Port[];
  /** The IP addresses and host names that the Service's load balancer has been given. */
  readonly loadBalancerAddresses: readonly string[];
}

export interface Endpoint {
  /** The endpoint's first address. Kubernetes gives no meaning to further ones. */
  readonly address: string;
  /** The three conditions, with Kubernetes' defaults applied: ready and serving unless it says otherwise. */
  readonly ready: boolean;
  readonly serving: boolean;
  readonly terminating: boolean;
  readonly zone: string | undefined;
  /** The pod behind the endpoint, if the endpoint refers to a pod in the Service's own namespace. */
  readonly podName: string | undefined;
  readonly podUid: string | undefined;
}

export interface EndpointSlice {
  /** `IPv4`, `IPv6` or `FQDN`. */
  readonly addressType: string;
  /** The ports on which this slice's endpoints listen. */
  readonly ports: readonly Port[];
  readonly endpoints: readonly Endpoint[];
}

export interface Pod {
  readonly uid: string;
  readonly labels: Labels;
}
