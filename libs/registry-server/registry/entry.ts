import type { Instance } from '#protocol';
import type { AppGroup } from './app-groups.js';
import type { LiveRecord } from './record.js';

/** `promising` is an open stream whose instance has promised to renew on every node when the stream falls silent. */
export type StreamState = 'ended' | 'open' | 'promising';

/** A node's word on its stream with an instance. `at` is on the monotonic clock. */
export interface StreamClaim {
  readonly node: string;
  readonly at: number;
  readonly state: StreamState;
}

/** One listed instance with its lease. Only the table and the leases write to it. */
export class Entry {
  /** On the running clock: what this node measures the lease from. */
  renewedAt: number = -Infinity;
  /** On the monotonic clock: the last true sign of life, with no credit. It is what other nodes are told. */
  heardAt: number = -Infinity;
  /** The same moment on the wall clock, for the wire. Worked out afresh, it would waver by a millisecond. */
  heardAtWall: number | undefined = undefined;
  /** The other node that took that sign of life; `undefined` if this node did, or if that is not known. */
  heardBy: string | undefined = undefined;
  /** What `heardAt` was when the record got its present suspicion. */
  heardBeforeSuspicionAt: number = -Infinity;
  stream: StreamClaim | undefined = undefined;
  /** The slot of the timing wheel in which the lease is next looked at; -1 for none. */
  slot: number = -1;
  silent: boolean = false;
  /** A registration that lost to a later timestamp, and wins if its sender proves to be the live one. */
  contender: Instance | undefined = undefined;
  /** What the instance and its contender count against the registry's limit. */
  bytes: number = 0;

  constructor(
    public record: LiveRecord,
    public listed: Instance,
    readonly group: AppGroup,
  ) {}
}

/** Returns the time of the instance's latest heartbeat or registration, in epoch milliseconds. */
export function lastRenewedAt(entry: Readonly<Entry>): number {
  return Math.max(entry.listed.lastRenewedAt, entry.heardAtWall ?? 0);
}

/**
 * How long an instance stays listed without a heartbeat: for its lease, and at least long enough to outlast one lost
 * heartbeat with the next half an interval late. A lease that is shorter than one interval cannot be meant to outlast
 * that, so it is only doubled, as Eureka doubles every lease. A longer lease never ends sooner than a shorter one.
 */
export function lifetimeMs({ leaseDurationMs, renewalIntervalMs }: Instance): number {
  if (leaseDurationMs < renewalIntervalMs) return 2 * leaseDurationMs;
  return Math.max(leaseDurationMs, 2.5 * renewalIntervalMs);
}

/** When a renewal has clearly been missed: half an interval late, and at least a second. */
export function silentAfterMs(instance: Instance): number {
  const { renewalIntervalMs } = instance;
  return Math.min(lifetimeMs(instance), renewalIntervalMs + Math.max(renewalIntervalMs / 2, 1000));
}
