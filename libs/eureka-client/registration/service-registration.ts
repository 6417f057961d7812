import type { Observable } from 'rxjs';
import type { InstanceStatus } from '#protocol';
import type { ServiceInstance } from '../discovery/discovery-client.js';
import type { MetadataChanges, StatusChange } from './own-instance.js';

export interface RemoteStatus {
  readonly status: InstanceStatus;
  /**
   * The status that an operator has set in place of the instance's own, or `UNKNOWN` when there is no such override.
   */
  readonly overriddenStatus: InstanceStatus;
}

/** Lets the app read and change its own entry in the registry. */
export abstract class ServiceRegistration {
  /** This instance as it describes itself. Its id and port are final once the app listens. */
  abstract readonly instance: ServiceInstance;

  /**
   * Fires when `setStatus` or the health check changes the instance's own status, and when the status becomes `DOWN`
   * at shutdown. Completes when the app closes.
   */
  abstract readonly statusChanges$: Observable<StatusChange>;

  /**
   * Sets the instance's own status. It is sent to the registry in the background, with retries until it arrives. After
   * any status other than `UP`, the health check cannot change the status until you set `UP` again. If an operator has
   * set an override in the registry, that override stays in force.
   */
  abstract setStatus(status: InstanceStatus): void;

  /**
   * Merges `changes` into the instance's metadata. A value of `undefined` removes its key. The result is sent to the
   * registry in the background, with retries until it arrives.
   */
  abstract setMetadata(changes: MetadataChanges): void;

  /**
   * Sets an override, as an operator would. The registry then lists `status`, whatever the instance itself reports.
   * Rejects if the instance is not registered.
   */
  abstract setOverride(status: InstanceStatus): Promise<void>;

  /** Removes the override, so that the registry lists the instance's own status again. */
  abstract removeOverride(): Promise<void>;

  /**
   * Asks the registry for this instance's status. Resolves to `undefined` when the registry does not list the
   * instance.
   */
  abstract fetchRemoteStatus(): Promise<RemoteStatus | undefined>;
}
