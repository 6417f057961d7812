import type { Observable } from 'rxjs';
import type { InstanceStatus } from '#protocol';
import { toServiceInstance } from '../discovery/listing.js';
import type { ServiceInstance } from '../discovery/discovery-client.js';
import type { RegistryApi } from '../transport/registry-api.js';
import { checkStatus, type MetadataChanges, type OwnInstance, type StatusChange } from './own-instance.js';
import { ServiceRegistration, type RemoteStatus } from './service-registration.js';

/** The implementation of `ServiceRegistration` that the app is given. */
export class OwnRegistration extends ServiceRegistration {
  readonly statusChanges$: Observable<StatusChange>;

  constructor(
    private readonly own: OwnInstance,
    /** Sends requests to the registry. It is `undefined` when this instance does not register. */
    private readonly api: RegistryApi | undefined,
  ) {
    super();
    this.statusChanges$ = own.statusChanges$;
  }

  get instance(): ServiceInstance {
    return toServiceInstance(this.own.record);
  }

  setStatus(status: InstanceStatus): void {
    this.own.setStatus(status);
  }

  setMetadata(changes: MetadataChanges): void {
    this.own.setMetadata(changes);
  }

  async setOverride(status: InstanceStatus): Promise<void> {
    checkStatus(status);
    if (!(await this.api?.setOverride(this.own.record, status))) throw this.notListed();
  }

  async removeOverride(): Promise<void> {
    const record = this.own.published();
    if (!(await this.api?.removeOverride(record, record.status))) throw this.notListed();
  }

  async fetchRemoteStatus(): Promise<RemoteStatus | undefined> {
    const listed = await this.api?.fetchInstance(this.own.record);
    return listed && { status: listed.status, overriddenStatus: listed.overriddenStatus };
  }

  private notListed(): Error {
    const reason = this.api ? 'the registry does not list it yet' : 'registration is switched off';
    return new Error(`Cannot change the override of ${this.own.record.id}: ${reason}.`);
  }
}
