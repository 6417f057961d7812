import { type Observable, Subject } from 'rxjs';
import type { Instance, InstanceStatus } from '#protocol';
import { withDeadline } from '#common';
import type { RegistryApi } from '../transport/registry-api.js';
import { RegistryError } from '../transport/registry-error.js';
import type { DuplicateId } from './duplicate-id.js';
import type { OwnInstance } from './own-instance.js';

const LOOKUP_TIMEOUT_MS = 1000;
/** A registry ignores a registration's change from one of these to the other, but takes either after `STARTING`. */
const OPPOSITE: Partial<Record<InstanceStatus, InstanceStatus>> = {
  UP: 'OUT_OF_SERVICE',
  OUT_OF_SERVICE: 'UP',
};

/** Without `fetchInstance`, the entry is taken to be this process's alone. */
export type LeaseApi = Pick<RegistryApi, 'register' | 'renew' | 'cancel'> &
  Partial<Pick<RegistryApi, 'fetchInstance'>>;

/** The steps that keep the registry's entry equal to this instance's record. The caller runs one at a time. */
export class LeaseRenewer {
  private readonly registered = new Subject<Instance>();
  /** Fires after every registration that the registry accepted. */
  readonly registered$: Observable<Instance> = this.registered.asObservable();
  /** Whether callers may ever have found this instance. */
  wasListed = false;
  /** Makes the next round ask whose entry is listed. */
  isInDoubt = false;
  /** A registration that failed may have arrived all the same. */
  private sent: Instance | undefined;
  /** The statuses that the entry may have, overrides apart. */
  private possibleStatuses = new Set<InstanceStatus>();
  private mayRead = true;

  constructor(
    private readonly own: OwnInstance,
    private readonly api: LeaseApi,
    private readonly duplicate: DuplicateId,
  ) {}

  /** Sends a heartbeat, or the whole record if that changed or the registry asks for it. */
  async renew(signal?: AbortSignal): Promise<void> {
    const { own, duplicate } = this;
    const other = this.isInDoubt || duplicate.isSuspected ? await this.otherEntry(signal) : undefined;
    if (other) {
      // A heartbeat would keep the other's entry alive even after its crash.
      if (!duplicate.takeTurn(other, own.published())) return;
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

  /** Registers the record, with `status` in place of its own if one is given. */
  async register(status: InstanceStatus | undefined, signal?: AbortSignal): Promise<Instance> {
    // A registration made before the port was known may have had another id.
    if (this.sent && this.sent.id !== this.own.record.id) await this.cancel(signal);
    if (!this.sent || !this.wasListed) await this.inspectPredecessor(signal);
    const record = this.own.published(status);
    // One that waits to be let in says STARTING first even if it is DOWN, which ends a predecessor's override of UP.
    const isNewcomer = this.own.isAwaitingAdmission && !this.wasListed && record.status !== 'STARTING';
    const opposite = OPPOSITE[isNewcomer ? 'OUT_OF_SERVICE' : record.status];
    if (opposite && this.possibleStatuses.has(opposite))
      await this.send({ ...record, status: 'STARTING', lastDirtyAt: record.lastDirtyAt - 1 }, signal);
    await this.send(record, signal);
    return record;
  }

  /**
   * Cancels the entry, or leaves it as `DOWN` until its lease ends. Another process's entry is left alone.
   *
   * A frozen node carries out its requests when it thaws, and a cancel would then remove a successor with the same id.
   * So a harmless request first finds a node that answers: the look-up, or a heartbeat if the login may not read.
   */
  async withdraw(cancels: boolean, signal: AbortSignal): Promise<void> {
    const { sent } = this;
    if (!sent || (await this.otherEntry(signal))) return;
    if (!this.mayRead)
      await withDeadline(LOOKUP_TIMEOUT_MS, (beat) => this.api.renew(sent, beat), signal).catch(() => false);
    await (cancels ? this.cancel(signal) : this.send(this.own.published('DOWN'), signal));
  }

  /** Whether an entry with this timestamp cannot be one that this process sent. */
  isNewerThanSent(lastDirtyAt: number): boolean {
    return lastDirtyAt > (this.sent?.lastDirtyAt ?? Infinity);
  }

  private async send(record: Instance, signal?: AbortSignal): Promise<void> {
    this.sent = record;
    this.possibleStatuses.add(record.status);
    await this.api.register(record, signal);
    this.possibleStatuses = new Set([record.status]);
    this.wasListed = true;
  }

  private async cancel(signal?: AbortSignal): Promise<void> {
    if (this.sent) await this.api.cancel(this.sent, signal);
    this.sent = undefined;
  }

  /** An earlier process may have left an entry, whose status and timestamp would outlast this one's registration. */
  private async inspectPredecessor(signal?: AbortSignal): Promise<void> {
    const listed = await this.lookUp(signal);
    // An entry that is hidden, or shown as DOWN after a crash, may be UP underneath.
    this.possibleStatuses = new Set([
      'UP',
      listed === 'unknown' ? 'OUT_OF_SERVICE' : (listed?.status ?? 'UP'),
    ]);
    if (!listed || listed === 'unknown') return;
    this.duplicate.notePredecessor(listed, this.own.record);
    if (this.duplicate.isPlausible(listed)) this.own.markDirty(listed.lastDirtyAt);
  }

  private async otherEntry(signal?: AbortSignal): Promise<Instance | undefined> {
    const { sent } = this;
    this.isInDoubt = false;
    if (!sent || !this.wasListed) return undefined;
    const listed = await this.lookUp(signal);
    if (listed === 'unknown') this.isInDoubt = true;
    else if (listed && this.duplicate.detect(listed, sent)) return listed;
    return undefined;
  }

  /** Registration goes on without the answer: a login may have the right to register and not to read. */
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
