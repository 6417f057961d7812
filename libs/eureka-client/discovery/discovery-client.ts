import type { Observable } from 'rxjs';
import type { InstanceStatus, Metadata } from '#protocol';

/**
 * Describes one instance of a service to those who call it. The object is immutable, and a change produces a new one.
 */
export interface ServiceInstance {
  /** The application's name, in upper case. */
  readonly serviceId: string;
  readonly instanceId: string;
  readonly host: string;
  /** The instance's HTTPS port when `secure` is true, and otherwise its plain port. */
  readonly port: number;
  readonly secure: boolean;
  /** The instance's base URL in the form `scheme://host:port`, with no trailing slash. */
  readonly uri: string;
  readonly zone: string | undefined;
  readonly status: InstanceStatus;
  readonly metadata: Metadata;
}

export type DiscoveryEvent =
  | { readonly type: 'cache-refreshed' }
  /**
   * The status that the registry lists for this app's own instance has changed. `UNKNOWN` means that it is not
   * listed.
   */
  | {
      readonly type: 'remote-status-changed';
      readonly previous: InstanceStatus;
      readonly current: InstanceStatus;
    };

/** Finds services in the local copy of the registry. Service names ignore case. */
export abstract class DiscoveryClient {
  abstract readonly events$: Observable<DiscoveryEvent>;

  /** The reason why the local copy of the registry is not being kept up to date, or `undefined` while it is. */
  abstract readonly lastError: Error | undefined;

  /**
   * Returns the instances of a service (by default only those that are `UP`), or an empty array for an unknown
   * service. Every caller gets the same array until the service changes, so do not modify it.
   */
  abstract getInstances(service: string): ServiceInstance[];

  /**
   * Returns the instances that would be `UP` if the service's split gave them calls, so that an error can name that cause.
   * @internal
   */
  getHeldInstances?(service: string): ServiceInstance[];

  /**
   * The names, in lower case, of the services that have an instance that is `UP`. If
   * `eureka.client.filter-only-up-instances` is false, an instance with any status counts. Instances in lanes do not.
   */
  abstract getServices(): string[];

  /** Emits the current instances at once, then after each change to them. Completes when the app closes. */
  abstract watch(service: string): Observable<ServiceInstance[]>;
}
