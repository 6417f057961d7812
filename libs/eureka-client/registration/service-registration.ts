import type { Observable } from 'rxjs';
import type { InstanceStatus } from '#protocol';
import type { ServiceInstance } from '../discovery/discovery-client.js';
import type { MetadataChanges, StatusChange } from './own-instance.js';

export interface RemoteStatus {
  readonly status: InstanceStatus;
  /** `UNKNOWN` when there is no override. */
  readonly overriddenStatus: InstanceStatus;
}

/** This instance's entry in the registry. */
export abstract class ServiceRegistration {
  /** This instance as it describes itself. Its id and port are final once the app listens. */
  abstract readonly instance: ServiceInstance;

  /** Changes to the instance's own status, by `setStatus` or the health check. Completes when the app closes. */
  abstract readonly statusChanges$: Observable<StatusChange>;

  /**
   * Sent in the background, and again until it arrives. Any status but `UP` holds against the health check.
   * An operator's override stays in force.
   */
  abstract setStatus(status: InstanceStatus): void;

  /** Merges `changes` into the metadata, where `undefined` removes a key. Sent like a status. */
  abstract setMetadata(changes: MetadataChanges): void;

  /** Does what an operator does: the registry lists `status`, whatever the instance reports. */
  abstract setOverride(status: InstanceStatus): Promise<void>;

  abstract removeOverride(): Promise<void>;

  /** Asks the registry. `undefined` when it does not list this instance. */
  abstract fetchRemoteStatus(): Promise<RemoteStatus | undefined>;
}
