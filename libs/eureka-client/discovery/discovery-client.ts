import type { Observable } from 'rxjs';
import type { InstanceStatus, Metadata } from '#protocol';

/** One instance of a service, as a caller needs it. Immutable: a change brings a new object. */
export interface ServiceInstance {
  /** The application's name, in upper case. */
  readonly serviceId: string;
  readonly instanceId: string;
  readonly host: string;
  /** The secure port when `secure`, else the plain one. */
  readonly port: number;
  readonly secure: boolean;
  /** `scheme://host:port`, with no final slash. */
  readonly uri: string;
  readonly zone: string | undefined;
  readonly status: InstanceStatus;
  readonly metadata: Metadata;
}

export type DiscoveryEvent =
  | { readonly type: 'cache-refreshed' }
  /** This instance's status as the registry lists it; `UNKNOWN` when it is not listed. */
  | {
      readonly type: 'remote-status-changed';
      readonly previous: InstanceStatus;
      readonly current: InstanceStatus;
    };

/** Finds services in the local copy of the registry. Service names ignore case. */
export abstract class DiscoveryClient {
  abstract readonly events$: Observable<DiscoveryEvent>;

  /** Why the local copy is not being refreshed; `undefined` while it is. */
  abstract readonly lastError: Error | undefined;

  /** Returns the same array until the service changes, so do not modify it. Empty for an unknown service. */
  abstract getInstances(service: string): ServiceInstance[];

  /** The names, in lower case, of the services that have a usable instance. */
  abstract getServices(): string[];

  /** Emits the current instances at once, then after each change to them. Completes when the app closes. */
  abstract watch(service: string): Observable<ServiceInstance[]>;
}
