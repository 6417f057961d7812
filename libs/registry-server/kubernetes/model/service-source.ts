import type { Subscribable } from '../../registry/change-log.js';
import type { EndpointSlice, Pod, Service } from './objects.js';

/** What this node last learnt of one labelled Service. The object is live, and stays the same while its key exists. */
export interface ServiceState {
  readonly service: Service;
  /** The Service's slices by name. */
  readonly slices: ReadonlyMap<string, EndpointSlice>;
  /**
   * The Service's pods by name. A pod that no longer matches the selector, or has been deleted, stays here with its
   * last labels for as long as a slice has its endpoint.
   */
  readonly pods: ReadonlyMap<string, Pod>;
  /**
   * A monotonic time such that this state has every change that Kubernetes made before it. It is the time at which the
   * oldest of three lists was asked for: the latest list of Services, and the latest lists of this Service's slices and
   * pods. It is `undefined` while one of them has not been read yet, cannot be followed or is known to be out of date.
   * Pods only give labels, so they are left out of this time while a missing right or a limit keeps them from being
   * followed. `pods` then stays as it was last read, and `outage` says why.
   */
  readonly readAt: number | undefined;
}

/** The labelled Services of the chosen namespaces, kept up to date. It forgets nothing because a request has failed. */
export interface ServiceSource {
  /** The Services by their key. */
  readonly services: ReadonlyMap<string, ServiceState>;
  /**
   * Announces the key of a Service that has come, gone or changed, or whose `readAt` has changed. A list is applied
   * whole before any of its changes is announced.
   */
  readonly changes: Subscribable<[serviceKey: string]>;
  /**
   * Tells this Kubernetes cluster from others. It is a digest of the API server's URL and authority, in 8 hexadecimal
   * digits, so it also differs between two nodes that reach one cluster in different ways.
   */
  readonly clusterTag: string;
  /** The chosen namespaces, or only `*`. `servicesReadAt` takes each of them. */
  readonly namespaces: readonly string[];
  /** Why this node's copy may be out of date, with the remedy, or `undefined` if everything is being followed. */
  readonly outage: Outage | undefined;
  /** Whether something has neither been read nor failed since the start. */
  readonly isStarting: boolean;

  /** Returns true if the namespace is among the chosen ones. */
  covers(namespace: string): boolean;
  /** Returns the same as `ServiceState.readAt`, for the list of a namespace's Services alone. */
  servicesReadAt(namespace: string): number | undefined;
  /**
   * Lists the namespace's Services again, and also the slices and pods of the Service with this key if it exists. Each
   * list is asked for after this call, and calls in quick succession share one. `readAt` stays defined meanwhile.
   */
  readAgain(namespace: string, serviceKey: string): void;

  /** Begins to follow the Services. Nothing is contacted before this is called. */
  start(): void;
  /** Ends every request and timer. */
  stop(): Promise<void>;
}

export interface Outage {
  /** One word that is safe to show without a login. */
  readonly kind:
    'starting' | 'unreachable' | 'unauthorized' | 'forbidden' | 'untrusted' | 'over-limit' | 'failing';
  /** A sentence for the log. It never contains the token. */
  readonly message: string;
}
