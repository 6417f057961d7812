import { Subject, type Observable } from 'rxjs';
import type { Instance, InstanceName } from '#protocol';
import type { RegistryApi } from '../transport/registry-api.js';
import type { OwnInstance } from './own-instance.js';

export type LeaseApi = Pick<RegistryApi, 'register' | 'renew' | 'cancel'>;

/** The steps that keep the registry's entry equal to this instance's record. The caller runs one at a time. */
export class LeaseKeeper {
  private readonly registered = new Subject<Instance>();
  /** Fires after every registration that the registry accepted. */
  readonly registered$: Observable<Instance> = this.registered.asObservable();
  /** Whether callers may ever have found this instance. */
  wasListed = false;
  /** A registration that failed may have arrived all the same. */
  private sent: InstanceName | undefined;

  constructor(
    private readonly own: OwnInstance,
    private readonly api: LeaseApi,
  ) {}

  /** Sends a heartbeat, or the whole record if that changed or the registry asks for it. */
  async renew(signal?: AbortSignal): Promise<void> {
    if (!this.own.isDirty) {
      if (await this.api.renew(this.own.record, signal)) return;
      this.own.markDirty();
    }
    const { record } = this.own;
    await this.register(record, signal);
    this.own.acknowledge(record);
    this.registered.next(record);
  }

  async register(record: Instance, signal?: AbortSignal): Promise<void> {
    // A registration made before the port was known may have had another id.
    if (this.sent && this.sent.id !== record.id) await this.cancel(signal);
    this.sent = record;
    await this.api.register(record, signal);
    this.wasListed = true;
  }

  async cancel(signal?: AbortSignal): Promise<void> {
    if (this.sent) await this.api.cancel(this.sent, signal);
    this.sent = undefined;
  }

  /** Leaves the entry, if there is one, as `DOWN` until its lease ends. */
  async markDown(signal?: AbortSignal): Promise<void> {
    if (this.sent) await this.register({ ...this.own.record, status: 'DOWN' }, signal);
  }
}
