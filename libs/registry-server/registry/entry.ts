import type { Instance } from '#protocol';
import type { AppGroup } from './app-groups.js';
import type { LiveRecord } from './record.js';

/**
 * The state of an instance's watch stream, the long-lived connection on which it receives changes from a node.
 * `promising` is an open stream whose client has promised to send a heartbeat to every node if the stream falls
 * silent.
 */
export type StreamState = 'ended' | 'open' | 'promising';

/**
 * A statement by the node `node` about its watch stream with an instance. `at` is the time at which the statement was
 * true, on this node's monotonic clock.
 */
export interface StreamClaim {
  readonly node: string;
  readonly at: number;
  readonly state: StreamState;
}

/** One registered instance, together with the state of its lease. Only classes in this folder write to an entry. */
export class Entry {
  /**
   * The time from which this node measures the lease, on the `RunningClock`, which stands still while this process is
   * paused. `Leases.grantGraceLease` moves this time forward although the instance has not been heard from.
   */
  renewedAt: number = -Infinity;
  /**
   * The time of the instance's last heartbeat or registration, on the monotonic clock, or `-Infinity` if none is known.
   * Unlike `renewedAt`, it moves only when the instance is heard from, so it is the time that other nodes are told.
   */
  heardAt: number = -Infinity;
  /**
   * `heardAt` in epoch milliseconds, for clients. It is stored because converting `heardAt` for each request would
   * give results that differ by a millisecond.
   */
  heardAtWall: number | undefined = undefined;
  /**
   * The id of the other node that received the instance's last heartbeat or registration. It is `undefined` if this
   * node received it, or if the node is unknown.
   */
  heardBy: string | undefined = undefined;
  /**
   * The value that `heardAt` had when the instance was last marked as suspected of having crashed, or cleared of that.
   */
  heardBeforeSuspicionAt: number = -Infinity;
  /** The latest statement about which node holds the instance's watch stream. */
  stream: StreamClaim | undefined = undefined;
  /** The slot of the timing wheel in `Leases` at which this lease is next checked, or -1 if no check is scheduled. */
  slot: number = -1;
  /** Whether the instance has clearly missed a heartbeat. */
  silent: boolean = false;
  /**
   * A registration for the same id that was not applied because its `lastDirtyAt` is older than that of the current
   * registration. It takes the current one's place if the next heartbeat carries this older `lastDirtyAt`, which shows
   * that it came from the process that is alive.
   */
  contender: Instance | undefined = undefined;
  /** The estimated memory of the instance and of `contender`, which counts against the registry's memory limit. */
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
 * Returns the time without a heartbeat after which an instance's lease expires. That is its lease duration, but at
 * least 2.5 renewal intervals, so that it survives one lost heartbeat followed by one that is half an interval late. A
 * lease that is shorter than one interval cannot be meant to survive that, so it is only doubled, as Eureka doubles
 * every lease. Under these rules a longer lease never ends sooner than a shorter one.
 */
export function lifetimeMs({ leaseDurationMs, renewalIntervalMs }: Instance): number {
  if (leaseDurationMs < renewalIntervalMs) return 2 * leaseDurationMs;
  return Math.max(leaseDurationMs, 2.5 * renewalIntervalMs);
}

/**
 * Returns the time without a heartbeat after which an instance has clearly missed one: its renewal interval, plus half
 * an interval or one second, whichever is longer. The result never exceeds `lifetimeMs`.
 */
export function silentAfterMs(instance: Instance): number {
  const { renewalIntervalMs } = instance;
  return Math.min(lifetimeMs(instance), renewalIntervalMs + Math.max(renewalIntervalMs / 2, 1000));
}
