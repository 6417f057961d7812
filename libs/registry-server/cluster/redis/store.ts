import type { StreamState } from '../../registry/entry.js';
import type { RedisTime } from './redis-time.js';

/**
 * The state that registry nodes share in Redis, as one node sees it during one connection. The cluster's logic knows
 * only this interface, so its tests can use a form that lives in memory. Each call is atomic, and each time in it is in
 * milliseconds on Redis's clock. These terms are used throughout this folder:
 *
 * - A key names one instance of a service. It is made by `keyOf`.
 * - A head is a short text with a record's timestamps, by which two copies are compared without reading the records.
 * - A tombstone is the record of an instance that was cancelled.
 * - An instance is silent, and its lease is late, once it has clearly missed a heartbeat.
 * - The watermark is the time up to which every listed node has delivered the heartbeats that it received.
 * - The epoch is the time at which Redis was first used, or was last found to have lost data.
 *
 * Call `hello` first. After Redis has lost data, the calls that read or write records, leases or nodes reject with an
 * error that starts with `RESET`, and the node must begin again with `hello`.
 */
export interface Store {
  /** Converts times to and from Redis's clock. Each `hello` and `sync` corrects it. */
  readonly time: RedisTime;
  /** The epoch that `hello` found, or 0 before that call. */
  readonly epoch: number;

  /** Adds this node to the list of nodes, and starts a new epoch if Redis has lost data. */
  hello(checkpoint: Checkpoint): Promise<Greeting>;

  /** Returns the server's `maxmemory-policy`, or `undefined` if the server forbids reading it, as hosted ones may. */
  evictionPolicy(): Promise<string | undefined>;

  /** Delivers this node's heartbeats and returns the state of the cluster. A node calls this several times a second. */
  sync(request: SyncRequest): Promise<ClusterState>;

  /**
   * Stores each record unless the stored copy has a newer registration, override or suspicion. Returns the keys of
   * the refused records, which the caller must fetch, merge and write again.
   */
  write(writes: readonly Write[]): Promise<string[]>;

  /** Returns, for each key, the encoded record and its `RecordSummary` time, or `null` if Redis has no such record. */
  fetch(keys: readonly string[]): Promise<([record: string, at: number] | null)[]>;

  /** Yields a summary of every stored record, a page at a time. Other nodes may write between two pages. */
  scan(): AsyncGenerator<RecordSummary[]>;

  /**
   * Deletes those nominees whose lease has expired according to the heartbeats of all nodes, and returns the keys of
   * the nominees that Redis no longer holds. If this node is not the eviction leader, nothing is deleted or returned.
   */
  evict(nominees: readonly Nominee[]): Promise<string[]>;

  /** Takes this node off the list of nodes, so that the watermark no longer waits for it, and ends its leadership. */
  leave(): Promise<void>;

  /**
   * Returns the changes whose numbers follow `position`, after a short wait if there are none yet. Returns `undefined`
   * if Redis has already discarded the first of them.
   */
  changesAfter(position: number): Promise<RecordSummary[] | undefined>;
}

/** Gives a node a new `Store` each time that it connects. */
export interface StoreOpener {
  /** The address for logs and status pages. It holds no credentials. */
  readonly url: string;
  /** Connects to Redis. When `signal` aborts, the connection closes and the store's calls reject. */
  open(signal: AbortSignal): Promise<Store>;
}

export interface StoreRules {
  readonly keyPrefix: string;
  /** How many milliseconds Redis may take to answer. */
  readonly timeout: number;
  /** How many milliseconds a node that has stopped delivering heartbeats stays on the list of nodes. */
  readonly nodeTimeout: number;
  /** The least number of recent changes that Redis keeps for `changesAfter`. */
  readonly streamLength: number;
}

/** What a node knew when it was last up to date with Redis. `hello` compares Redis with this to detect lost data. */
export interface Checkpoint {
  readonly epoch: number;
  /** The number of the latest change that Redis had. */
  readonly position: number;
  /** The time of the node's latest sync. */
  readonly syncedAt: number;
  /** The node had applied every change that was made up to this time. */
  readonly settledAt: number;
  /** The ids on Redis's list of nodes. */
  readonly nodes: readonly string[];
  /** The time up to which Redis had this node's heartbeats. */
  readonly deliveredUpTo: number;
}

/** The checkpoint of a node that has never been up to date with Redis. */
export const NO_CHECKPOINT: Checkpoint = {
  epoch: 0,
  position: 0,
  syncedAt: 0,
  settledAt: 0,
  nodes: [],
  deliveredUpTo: 0,
};

/** What Redis tells a node that has just connected. */
export interface Greeting {
  /** The number of the latest change. */
  readonly seq: number;
  /** The time up to which every node had delivered its heartbeats at the latest sync. */
  readonly watermark: number;
  /**
   * Whether Redis can be trusted to know every override that is in force. That is so when a running node has restored
   * it, or when it has lost nothing for longer than cancelled instances are remembered.
   */
  readonly isEstablished: boolean;
  /** Whether this node was the first to find that Redis has lost data. */
  readonly foundLoss: boolean;
}

/**
 * Describes a record without its content. `at` is the time of the instance's latest heartbeat or registration, or for
 * a cancelled instance the time of the cancellation. An empty head means that the instance was evicted.
 */
export type RecordSummary = [key: string, head: string, at: number];
export type Write = [...RecordSummary, record: string];

/** An instance's key, and the time at which the instance counts as silent unless another heartbeat arrives. */
export type Lease = [key: string, silentAt: number];

/** An instance's key, and the state of the watch stream that the instance holds open to this node. */
export type StreamClaim = [key: string, state: StreamState];

/**
 * An instance that a node proposes to evict, with the time that it may go without a heartbeat. Earlier releases allow
 * some instances longer, and their lifetime applies while a node of such a release is running.
 */
export type Nominee = [key: string, lifetimeMs: number, earlierLifetimeMs: number];

export interface SyncRequest {
  /** The leases that were renewed on this node since the last sync. */
  readonly heartbeats: readonly Lease[];
  /** How many heartbeats this node has received since the last sync. An instance may have sent several of them. */
  readonly renewals: number;
  /** With this request, the node has delivered every heartbeat that it received up to this time. */
  readonly deliveredAt: number;
  /** The keys of the instances whose leases and stream holders the node wants to know. */
  readonly asked: readonly string[];
  /** The keys of the instances that callers have reported to this node as unreachable. */
  readonly reports: readonly string[];
  /** The answer lists the instances that were reported to any node from this time on. */
  readonly reportedFrom: number;
  readonly claims: readonly StreamClaim[];
  /** The answer lists only the leases that became late after this time, because the node knows the earlier ones. */
  readonly lateAfter: number;
  /** The latest time at which, as far as this node knows, a client polled the registry. */
  readonly polledAt: number;
  /** This node knows of all polls since this time. */
  readonly knownSince: number;
  /** Whether this node may become the eviction leader, which is the one node that evicts expired instances. */
  readonly candidate: boolean;
  /** Whether this node is still writing its registry back to a Redis that has lost data. */
  readonly restoring: boolean;
  /** Whether this node has finished writing its registry back to a Redis that had lost data. */
  readonly restored: boolean;
}

export interface ClusterState {
  readonly now: number;
  /** The number of the latest change. */
  readonly seq: number;
  /** The time up to which every listed node has delivered its heartbeats. */
  readonly watermark: number;
  /** The same as `watermark`, but ignoring nodes that have delivered nothing in the last two seconds. */
  readonly liveWatermark: number;
  /** Heartbeats from before this time may have been lost in an outage, so no lease is counted from any earlier. */
  readonly completeSince: number;
  /** The running total of the heartbeats that all nodes have received. */
  readonly renewals: number;
  /** The latest time at which a client polled any node. */
  readonly polledAt: number;
  /** The cluster knows of all polls since this time. */
  readonly knownSince: number;
  /** The latest time at which some node was writing its registry back to Redis, or 0 if none ever was. */
  readonly restoringAt: number;
  /** Whether some node has written its whole registry back since Redis last lost data. */
  readonly isRestored: boolean;
  /** Whether the node that asked is the eviction leader. */
  readonly isLeader: boolean;
  /** The time up to which Redis has the heartbeats of the node that asked. */
  readonly deliveredUpTo: number;
  /** Every listed node, with the time up to which it has delivered its heartbeats. */
  readonly nodes: readonly [node: string, deliveredUpTo: number][];
  /** The keys of the request's heartbeats for which Redis has no registered instance. */
  readonly unknown: readonly string[];
  /** The leases that became late after the request's `lateAfter`, up to `lateUpTo`. */
  readonly late: readonly Lease[];
  /** Equal to the watermark, unless more leases are late than fit in one answer. */
  readonly lateUpTo: number;
  /** For each key in the request's `asked`, the time at which the instance counts as silent, if Redis has its lease. */
  readonly answers: readonly (number | undefined)[];
  /** For each key in the request's `asked`, the node that holds the instance's watch stream, if any does. */
  readonly holders: readonly (StreamHolder | undefined)[];
  /** The keys of the instances that callers have reported as unreachable since the request's `reportedFrom`. */
  readonly reported: readonly string[];
}

export interface StreamHolder {
  readonly node: string;
  readonly state: StreamState;
}
