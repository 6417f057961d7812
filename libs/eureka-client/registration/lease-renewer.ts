import { type Observable, Subject } from 'rxjs';
import type { Instance, InstanceStatus } from '#protocol';
import { withDeadline } from '#common';
import type { RegistryApi } from '../transport/registry-api.js';
import { RegistryError } from '../transport/registry-error.js';
import type { DuplicateId } from './duplicate-id.js';
import type { OwnInstance } from './own-instance.js';

const LOOKUP_TIMEOUT_MS = 1000;
/**
 * A registry ignores a registration that changes the status from `UP` to `OUT_OF_SERVICE` or back. It accepts either
 * status after `STARTING`, so such a change is sent as two registrations.
 */
const OPPOSITE: Partial<Record<InstanceStatus, InstanceStatus>> = {
  UP: 'OUT_OF_SERVICE',
  OUT_OF_SERVICE: 'UP',
};

/**
 * The requests that keep an instance registered. Without `fetchInstance`, no other process with the same id is
 * detected.
 */
export type LeaseApi = Pick<RegistryApi, 'register' | 'renew' | 'cancel'> &
  Partial<Pick<RegistryApi, 'fetchInstance'>>;

/**
 * Sends the registrations, heartbeats and cancellation that keep the registry's entry equal to this instance's record.
 * It has no schedule of its own, and its caller must not run two of its requests at the same time.
 */
export class LeaseRenewer {
  private readonly registered = new Subject<Instance>();
  /** Fires after every registration that the registry accepted. */
  readonly registered$: Observable<Instance> = this.registered.asObservable();
  private hasRegistered = false;
  /** Whether the next `renew` first reads the registry's entry, to see if another process has overwritten it. */
  private mustCheckOwner = false;
  /** The record that was last sent, even if that request failed, because a failed request may still have arrived. */
  private sent: Instance | undefined;
  /** The statuses that the registry's entry may have now, leaving aside any override that an operator has set. */
  private possibleStatuses = new Set<InstanceStatus>();
  /** Becomes false when the registry refuses to let this client's credentials read the entry. */
  private mayRead = true;

  constructor(
    private readonly own: OwnInstance,
    private readonly api: LeaseApi,
    private readonly duplicate: DuplicateId,
  ) {}

  /** Whether a registration has ever succeeded, so that callers may have found this instance. */
  get wasListed(): boolean {
    return this.hasRegistered;
  }

  /** Makes the next `renew` first read the registry's entry, to see if another process has overwritten it. */
  checkOwnerNextTime(): void {
    this.mustCheckOwner = true;
  }

  /**
   * Sends a heartbeat. Registers the whole record instead if it has changed, or if the registry turns the heartbeat
   * down. While another process with the same id has overwritten the entry, it either registers over that entry or
   * sends nothing.
   */
  async renew(signal?: AbortSignal): Promise<void> {
    const { own, duplicate } = this;
    const other = this.mustCheckOwner || duplicate.isSuspected ? await this.otherEntry(signal) : undefined;
    if (other) {
      // No heartbeat is sent while the entry belongs to another process, because heartbeats would keep that entry
      // listed even after the other process has crashed.
      if (!duplicate.tryReclaim(other, own.published())) return;
      this.possibleStatuses.add(other.status);
      own.markDirty(other.lastDirtyAt);
    }
    if (!own.isDirty) {
      if (await this.api.renew(own.published(), signal)) return;
      own.markDirty();
    }
    const record = await this.register(undefined, signal);
    own.acknowledge(record);
    this.registered.next(record);
  }

  /** Registers this instance's record. If `status` is given, it is sent in place of the record's own status. */
  async register(status: InstanceStatus | undefined, signal?: AbortSignal): Promise<Instance> {
    // The default id contains the port, so a registration from before the port was known may have had another id.
    if (this.sent && this.sent.id !== this.own.record.id) await this.cancel(signal);
    if (!this.sent || !this.wasListed) await this.inspectPredecessor(signal);
    if (this.own.published(status).status === 'UP') this.own.beginSlowStart();
    const record = this.own.published(status);
    // An instance that starts OUT_OF_SERVICE waits for an operator to set it UP. It first registers as STARTING, even
    // if it is DOWN, because that clears an override to UP that was set for an earlier process with the same id.
    const isNewcomer = this.own.isAwaitingAdmission && !this.wasListed && record.status !== 'STARTING';
    const opposite = OPPOSITE[isNewcomer ? 'OUT_OF_SERVICE' : record.status];
    if (opposite && this.possibleStatuses.has(opposite))
      await this.send({ ...record, status: 'STARTING', lastDirtyAt: record.lastDirtyAt - 1 }, signal);
    await this.send(record, signal);
    this.own.noteListed(record);
    return record;
  }

  /**
   * Cancels the entry if `cancels` is true, and otherwise leaves it listed as `DOWN` until its lease ends. An entry
   * that another process has written under the same id is left alone.
   *
   * A cancellation must not be sent to a frozen node. The node would carry it out when it resumes, and would then
   * remove a newer process with the same id. A harmless request is therefore sent first, so that the transport fails
   * over to a node that answers. That request reads the entry, or is a heartbeat if the credentials may not read.
   */
  async withdraw(cancels: boolean, signal: AbortSignal): Promise<void> {
    const { sent } = this;
    if (!sent || (await this.otherEntry(signal))) return;
    if (!this.mayRead)
      await withDeadline(LOOKUP_TIMEOUT_MS, (beat) => this.api.renew(sent, beat), signal).catch(() => false);
    await (cancels ? this.cancel(signal) : this.send(this.own.published('DOWN'), signal));
  }

  /** Whether an entry's `lastDirtyAt` is later than that of the last record sent, so that something else wrote it. */
  isNewerThanSent(lastDirtyAt: number): boolean {
    return lastDirtyAt > (this.sent?.lastDirtyAt ?? Infinity);
  }

  private async send(record: Instance, signal?: AbortSignal): Promise<void> {
    this.sent = record;
    this.possibleStatuses.add(record.status);
    await this.api.register(record, signal);
    this.possibleStatuses = new Set([record.status]);
    this.hasRegistered = true;
  }

  private async cancel(signal?: AbortSignal): Promise<void> {
    if (this.sent) await this.api.cancel(this.sent, signal);
    this.sent = undefined;
  }

  /**
   * Reads the entry that an earlier process may have left under this id. The registry would keep that entry's status,
   * or the whole entry if its timestamp is later, unless this process's registration takes both into account.
   */
  private async inspectPredecessor(signal?: AbortSignal): Promise<void> {
    const listed = await this.lookUp(signal);
    // UP always counts as possible. The registry may hide an entry, or show it as DOWN after a suspected crash, while
    // the status that it has stored is still UP.
    this.possibleStatuses = new Set([
      'UP',
      listed === 'unknown' ? 'OUT_OF_SERVICE' : (listed?.status ?? 'UP'),
    ]);
    if (!listed || listed === 'unknown') return;
    this.duplicate.notePredecessor(listed, this.own.record);
    if (this.duplicate.isPlausible(listed)) this.own.markDirty(listed.lastDirtyAt);
  }

  /** Returns the registry's entry if another process has written it, and otherwise `undefined`. */
  private async otherEntry(signal?: AbortSignal): Promise<Instance | undefined> {
    const { sent } = this;
    this.mustCheckOwner = false;
    if (!sent || !this.wasListed) return undefined;
    const listed = await this.lookUp(signal);
    if (listed === 'unknown') this.mustCheckOwner = true;
    else if (listed && this.duplicate.detect(listed, sent)) return listed;
    return undefined;
  }

  /**
   * Reads the registry's entry for this id, and returns `'unknown'` if that fails. A failure must not stop the
   * registration, because credentials may have the right to register without the right to read.
   */
  private async lookUp(outer?: AbortSignal): Promise<Instance | undefined | 'unknown'> {
    if (!this.mayRead) return 'unknown';
    try {
      const fetch = async (signal: AbortSignal): Promise<Instance | undefined> =>
        this.api.fetchInstance?.(this.own.record, signal);
      return await withDeadline(LOOKUP_TIMEOUT_MS, fetch, outer);
    } catch (error) {
      outer?.throwIfAborted();
      if (error instanceof RegistryError && error.kind === 'credentials') this.mayRead = false;
      return 'unknown';
    }
  }
}
