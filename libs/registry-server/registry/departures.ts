import type { Clock } from '#discovery-client/time/clock';
import { type Instance, keyOf } from '#protocol';
import { Feed } from './change-log.js';
import { departureBytes, instanceBytes } from './memory.js';
import type { InstanceRecord } from './record.js';

/** Long enough for a peer to come back from a restart or a cut. After it, the lease of a stale copy has run out. */
export const DEPARTURE_RETENTION_MS = 30 * 60_000;
export const MAX_DEPARTURES = 200_000;
const NEARLY_FULL = 0.9;
const MAX_PRUNED_PER_STEP = 10_000;

export interface Departure {
  /** Has no instance. Unless `evicted`, it is a tombstone that other nodes may be given. */
  readonly record: InstanceRecord;
  /** This node's own verdict on a lease, which a later sign of life on any node overturns. */
  readonly evicted: boolean;
  /** The instance, if it was evicted with an override. */
  readonly overridden: Instance | undefined;
  /** On the monotonic clock. */
  readonly leftAt: number;
  /** A heartbeat came after the eviction, so the next registration is the same process and keeps its override. */
  outlived: boolean;
}

/** What is remembered of ids that left, bounded in time, count and size, so that an old copy cannot bring them back. */
export class Departures {
  /** Those that went for their age or for lack of room, which is no change to the registry. */
  readonly forgotten: Feed<[InstanceRecord]> = new Feed();
  private readonly byKey = new Map<string, Departure>();
  /** Kept between uses: a fresh iterator would walk over every slot that earlier deletions left empty. */
  private oldestFirst = this.byKey.keys();
  private bytes = 0;

  constructor(
    private readonly clock: Clock,
    private readonly maxBytes: number,
  ) {}

  /** Whether a few more would push older ones out. */
  get isFull(): boolean {
    return this.byKey.size >= MAX_DEPARTURES || this.bytes > NEARLY_FULL * this.maxBytes;
  }

  get size(): number {
    return this.byKey.size;
  }

  get(app: string, id: string): Departure | undefined {
    return this.byKey.size === 0 ? undefined : this.byKey.get(keyOf(app, id));
  }

  ageMs(departure: Departure): number {
    return this.clock.monotonicMs() - departure.leftAt;
  }

  addTombstone(record: InstanceRecord, ageMs: number): void {
    const leftAt = this.clock.monotonicMs() - ageMs;
    this.add({ record, evicted: false, overridden: undefined, leftAt, outlived: false });
  }

  addEvicted(last: InstanceRecord, ageMs: number): void {
    const overridden = last.override?.value ? last.instance : undefined;
    const leftAt = this.clock.monotonicMs() - ageMs;
    this.add({
      record: { ...last, instance: undefined },
      evicted: true,
      overridden,
      leftAt,
      outlived: false,
    });
  }

  delete(app: string, id: string): void {
    if (this.byKey.size > 0) this.remove(keyOf(app, id));
  }

  values(): IterableIterator<Departure> {
    return this.byKey.values();
  }

  prune(): void {
    let pruned = 0;
    for (const [key, departure] of this.byKey) {
      if (this.ageMs(departure) < DEPARTURE_RETENTION_MS || ++pruned > MAX_PRUNED_PER_STEP) break;
      this.forget(key);
    }
    this.oldestFirst = this.byKey.keys();
  }

  private add(departure: Departure): void {
    const key = keyOf(departure.record.app, departure.record.id);
    this.remove(key);
    this.byKey.set(key, departure);
    this.bytes += bytesOf(departure);
    // The newest stays, so that the iterator never reaches its end.
    while (this.byKey.size > MAX_DEPARTURES || (this.bytes > this.maxBytes && this.byKey.size > 1))
      this.forget(this.oldestFirst.next().value ?? '');
  }

  private forget(key: string): void {
    const departure = this.remove(key);
    if (departure) this.forgotten.emit(departure.record);
  }

  private remove(key: string): Departure | undefined {
    const departure = this.byKey.get(key);
    if (!departure) return undefined;
    this.byKey.delete(key);
    this.bytes -= bytesOf(departure);
    return departure;
  }
}

function bytesOf({ record, overridden }: Departure): number {
  return departureBytes(record) + (overridden ? instanceBytes(overridden) : 0);
}
