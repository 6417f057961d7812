import { Subject, type Observable } from 'rxjs';
import {
  checkMetadata,
  isInstanceStatus,
  type Instance,
  type InstanceStatus,
  SLOW_START_LABEL,
  slowStartLabel,
} from '#protocol';
import type { Clock } from '#common';
import { RPC_PORT_KEYS } from '../discovery/listing.js';

export interface StatusChange {
  readonly previous: InstanceStatus;
  readonly current: InstanceStatus;
}

/** The new values of metadata keys. A value of `undefined` removes its key. */
export type MetadataChanges = Readonly<Record<string, string | undefined>>;

export function checkStatus(status: unknown): asserts status is InstanceStatus {
  if (!isInstanceStatus(status))
    throw new TypeError(
      `${String(status)} is not a status. Use UP, DOWN, STARTING, OUT_OF_SERVICE or UNKNOWN.`,
    );
}

/** Says how far the health check may change the instance's status. */
type StatusControl =
  /** The health check sets the status. */
  | 'health-check'
  /** The instance started `OUT_OF_SERVICE`. The health check may set any status except `UP`. */
  | 'awaiting-admission'
  /** The app has set a status other than `UP`, and the health check is ignored. */
  | 'app';

/** Holds this instance's record, and knows whether the registry has received the latest change to it. */
export class OwnInstance {
  private readonly statusChanges = new Subject<StatusChange>();
  private readonly changes = new Subject<void>();
  readonly statusChanges$: Observable<StatusChange> = this.statusChanges.asObservable();
  /** Fires when the instance's status or metadata changes. */
  readonly changes$: Observable<void> = this.changes.asObservable();

  private current: Instance;
  /** The app's changes to the metadata. They are applied again whenever `describe` replaces the record. */
  private edits: MetadataChanges = {};
  /** The `lastDirtyAt` of the newest record that the registry has accepted. */
  private acknowledgedAt = -1;
  private statusControl: StatusControl;
  /** It is undefined until the slow start begins, and again after another status has interrupted it. */
  private slowStart: { readonly label: string; readonly endsAt: number; isListed: boolean } | undefined;

  constructor(
    description: Instance,
    private readonly clock: Clock,
    /** The length of the instance's slow start. It is 0 if there is none. */
    private readonly slowStartMs: number = 0,
  ) {
    this.current = description;
    this.statusControl = description.status === 'OUT_OF_SERVICE' ? 'awaiting-admission' : 'health-check';
    this.update({});
  }

  get record(): Instance {
    return this.current;
  }

  /** Whether the record names any port on which this instance can be called, over HTTP, HTTPS, gRPC or TCP. */
  get hasPort(): boolean {
    const { portEnabled, securePortEnabled, metadata } = this.current;
    const rpcKeys = Object.values(RPC_PORT_KEYS).flat();
    return portEnabled || securePortEnabled || rpcKeys.some((key) => Number(metadata[key]) > 0);
  }

  /**
   * Returns the record to send to the registry. An instance with no port is sent as `STARTING` instead of `UP`, because
   * some clients call every instance that is `UP`. It is also sent as `STARTING` instead of an initial
   * `OUT_OF_SERVICE`, because that status would invite an operator to set it `UP`.
   */
  published(status: InstanceStatus = this.current.status): Instance {
    const asksForCalls = status === 'UP' || (status === 'OUT_OF_SERVICE' && this.isAwaitingAdmission);
    return { ...this.current, status: asksForCalls && !this.hasPort ? 'STARTING' : status };
  }

  /** Whether the record has changed since the registry last accepted it. */
  get isDirty(): boolean {
    return this.current.lastDirtyAt > this.acknowledgedAt;
  }

  /**
   * Whether the instance started `OUT_OF_SERVICE` and the app has not set a status since. Such an instance gets no
   * calls until an operator or the app sets it `UP`.
   */
  get isAwaitingAdmission(): boolean {
    return this.statusControl === 'awaiting-admission';
  }

  /**
   * Replaces the record, for example once the port is known. The status and the app's changes to the metadata are
   * kept.
   */
  describe(description: Instance): void {
    const metadata = edited(description, this.edits);
    this.update({ ...description, status: this.current.status, metadata });
  }

  /** Sets the status on the app's behalf. After any status except `UP`, the health check can no longer change it. */
  setStatus(status: InstanceStatus): void {
    checkStatus(status);
    this.statusControl = status === 'UP' ? 'health-check' : 'app';
    this.changeStatus(status);
  }

  /**
   * Applies the result of a health check. A passing check does not make an instance `UP` that started
   * `OUT_OF_SERVICE`. A failing check does apply to such an instance, because an operator may have set it `UP` in the
   * registry, and it may be receiving calls.
   */
  reportHealth(status: InstanceStatus): void {
    if (this.statusControl === 'app') return;
    this.changeStatus(this.isAwaitingAdmission && status === 'UP' ? 'OUT_OF_SERVICE' : status);
  }

  /**
   * Merges `changes` into the metadata. Throws, and changes nothing, if a registry would refuse the resulting
   * metadata.
   */
  setMetadata(changes: MetadataChanges): void {
    const metadata = edited(this.current, changes);
    checkMetadata(metadata);
    this.edits = { ...this.edits, ...changes };
    if (JSON.stringify(metadata) === JSON.stringify(this.current.metadata)) return;
    this.update({ metadata });
    this.changes.next();
  }

  /**
   * Writes into the metadata that the slow start begins now. Does nothing once the registry has accepted a record that
   * says so. Until then each call moves the beginning, so that an outage of the registry does not use up the time.
   */
  beginSlowStart(): void {
    if (this.slowStartMs === 0 || this.slowStart?.isListed) return;
    const label = slowStartLabel({ upAt: this.clock.wallMs(), durationMs: this.slowStartMs });
    this.slowStart = { label, endsAt: this.clock.monotonicMs() + this.slowStartMs, isListed: false };
    this.edits = { ...this.edits, [SLOW_START_LABEL]: label };
    this.update({ metadata: edited(this.current, this.edits) });
  }

  /** Notes that the registry has listed `sent`. If that record announces the slow start, its beginning is now fixed. */
  noteListed(sent: Instance): void {
    if (this.slowStart && sent.metadata[SLOW_START_LABEL] === this.slowStart.label)
      this.slowStart.isListed = true;
  }

  /**
   * Marks the record as changed, so that it is registered again. The record's new timestamp is later than `laterThan`,
   * which is the timestamp of an entry in the registry that the registration has to replace.
   */
  markDirty(laterThan: number = 0): void {
    this.update({}, laterThan);
  }

  /**
   * Notes that the registry has accepted `sent`. If the record has changed since `sent` was taken, `isDirty` stays
   * true.
   */
  acknowledge(sent: Instance): void {
    this.acknowledgedAt = Math.max(this.acknowledgedAt, sent.lastDirtyAt);
  }

  close(): void {
    this.statusChanges.complete();
    this.changes.complete();
  }

  private changeStatus(current: InstanceStatus): void {
    const previous = this.current.status;
    if (current === previous) return;
    // An instance gets no calls while it is not UP, so a slow start that has not ended begins again at the next UP.
    if (current !== 'UP' && this.slowStart && this.clock.monotonicMs() < this.slowStart.endsAt)
      this.slowStart = undefined;
    this.update({ status: current });
    this.changes.next();
    this.statusChanges.next({ previous, current });
  }

  /**
   * Changes the record and raises its timestamp, `lastDirtyAt`. The timestamp rises even if the wall clock has been
   * set back, because the registry keeps whichever record has the later timestamp.
   */
  private update(changes: Partial<Instance>, laterThan: number = 0): void {
    const now = Math.max(Math.floor(this.clock.wallMs()), this.current.lastDirtyAt + 1, laterThan + 1);
    this.current = { ...this.current, ...changes, lastDirtyAt: now, lastUpdatedAt: now };
  }
}

function edited({ metadata }: Instance, changes: MetadataChanges): Instance['metadata'] {
  return Object.fromEntries(
    Object.entries({ ...metadata, ...changes }).flatMap(([key, value]) =>
      value === undefined ? [] : [[key, String(value)]],
    ),
  );
}
