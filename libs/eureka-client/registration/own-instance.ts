import { Subject, type Observable } from 'rxjs';
import { checkMetadata, isInstanceStatus, type Instance, type InstanceStatus } from '#protocol';
import type { Clock } from '#common';
import { RPC_PORT_KEYS } from '../discovery/listing.js';

export interface StatusChange {
  readonly previous: InstanceStatus;
  readonly current: InstanceStatus;
}

/** `undefined` removes a key. */
export type MetadataChanges = Readonly<Record<string, string | undefined>>;

export function checkStatus(status: unknown): asserts status is InstanceStatus {
  if (!isInstanceStatus(status))
    throw new TypeError(
      `${String(status)} is not a status. Use UP, DOWN, STARTING, OUT_OF_SERVICE or UNKNOWN.`,
    );
}

/** This instance's record, and whether the registry has seen its latest change. */
export class OwnInstance {
  private readonly statusChanges = new Subject<StatusChange>();
  private readonly changes = new Subject<void>();
  readonly statusChanges$: Observable<StatusChange> = this.statusChanges.asObservable();
  /** Fires for changes of status and metadata. */
  readonly changes$: Observable<void> = this.changes.asObservable();

  private current: Instance;
  private edits: MetadataChanges = {};
  private acknowledgedAt = -1;
  private heldByApp = false;
  private awaitsAdmission: boolean;

  constructor(
    description: Instance,
    private readonly clock: Clock,
  ) {
    this.current = description;
    this.awaitsAdmission = description.status === 'OUT_OF_SERVICE';
    this.update({});
  }

  get record(): Instance {
    return this.current;
  }

  /** Whether the record names a port to call: for HTTP, HTTPS, gRPC or TCP. */
  get hasPort(): boolean {
    const { portEnabled, securePortEnabled, metadata } = this.current;
    const rpcKeys = Object.values(RPC_PORT_KEYS).flat();
    return portEnabled || securePortEnabled || rpcKeys.some((key) => Number(metadata[key]) > 0);
  }

  /**
   * The record as a registry is to list it. An instance with no port is `STARTING` in place of `UP`, since some clients
   * call whatever is `UP`. Nor does it start as `OUT_OF_SERVICE`, which tells an operator that it waits to be let in.
   */
  published(status: InstanceStatus = this.current.status): Instance {
    const asksForCalls = status === 'UP' || (status === 'OUT_OF_SERVICE' && this.awaitsAdmission);
    return { ...this.current, status: asksForCalls && !this.hasPort ? 'STARTING' : status };
  }

  get isDirty(): boolean {
    return this.current.lastDirtyAt > this.acknowledgedAt;
  }

  /** Whether it started `OUT_OF_SERVICE`, and the app has not set a status since. */
  get isAwaitingAdmission(): boolean {
    return this.awaitsAdmission;
  }

  /** Takes a new description, as when the port is known. The status and edits to the metadata stay. */
  describe(description: Instance): void {
    const metadata = edited(description, this.edits);
    this.update({ ...description, status: this.current.status, metadata });
  }

  /** The app's own word. Unless it is `UP`, it holds against the health check. */
  setStatus(status: InstanceStatus): void {
    checkStatus(status);
    this.heldByApp = status !== 'UP';
    this.awaitsAdmission = false;
    this.changeStatus(status);
  }

  /** A passing check lets no instance in. A failing one always counts, since an operator may have let it in. */
  reportHealth(status: InstanceStatus): void {
    if (!this.heldByApp)
      this.changeStatus(this.awaitsAdmission && status === 'UP' ? 'OUT_OF_SERVICE' : status);
  }

  /** Throws, and changes nothing, if a registry would refuse the result. */
  setMetadata(changes: MetadataChanges): void {
    const metadata = edited(this.current, changes);
    checkMetadata(metadata);
    this.edits = { ...this.edits, ...changes };
    if (JSON.stringify(metadata) === JSON.stringify(this.current.metadata)) return;
    this.update({ metadata });
    this.changes.next();
  }

  /** `past` is the timestamp of an entry that the next registration must replace. */
  markDirty(past: number = 0): void {
    this.update({}, past);
  }

  /** The registry has `sent`. A change made since stays dirty. */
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
    this.update({ status: current });
    this.changes.next();
    this.statusChanges.next({ previous, current });
  }

  /** The stamp always rises, even if the wall clock steps back, or the registry would keep the older record. */
  private update(changes: Partial<Instance>, past: number = 0): void {
    const now = Math.max(Math.floor(this.clock.wallMs()), this.current.lastDirtyAt + 1, past + 1);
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
