import { keyOf } from '#protocol';
import type { StreamState } from '../../registry/entry.js';
import type { RedisTime } from './redis-time.js';

/**
 * Where a key usually names an instance, this prefix and an application's name stand for that application's split. No
 * instance has such a key, because it is the key of an application with an empty name.
 */
export const SPLIT_KEY_PREFIX: string = keyOf('', '');

/**
 * The state that registry nodes share in Redis, as one node sees it during one connection. The cluster's logic knows
 * only this interface, so its tests can use a form that lives in memory. Each call is atomic, and each time in it is in
 * milliseconds on Redis's clock. These terms are used throughout this folder:
 *
 * - A key names one instance of a service. It is made by `keyOf`.
 * - A head is a short text with a record's timestamps, by which two copies are compared without reading the records.
 * - A tombstone is the record of an instance that was cancelled.
 * - An instance is silent, and its lease is late, once it has clearly missed a heartbeat.
 * - The watermark is the time up to which every node on Redis's list of nodes has delivered its heartbeats, which means
 *   that it has passed on to Redis the heartbeats that instances sent to it.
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

  /**
   * Adds this node to Redis's list of nodes. If Redis is empty or has lost data, it also sets a new `epoch`, which
   * makes the other nodes reconnect and write their records back.
   */
  hello(checkpoint: Checkpoint): Promise<Greeting>;

  /** Returns the server's `maxmemory-policy`, or `undefined` if the server forbids reading it, as hosted ones may. */
  evictionPolicy(): Promise<string | undefined>;

  /**
   * Passes on the heartbeats that instances sent to this node, and returns the state of the cluster. A node calls this
   * several times a second.
   */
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
   * Deletes those of the given instances whose lease has expired according to the heartbeats of all nodes, and returns
   * the keys of those that Redis no longer holds. Nothing is deleted or returned if this node is not the one chosen to
   * evict, or if no node has called `sync` in the last two seconds.
   */
  evict(nominees: readonly Nominee[]): Promise<string[]>;

  /**
   * Takes this node off Redis's list of nodes, so that eviction no longer waits for heartbeats that it may hold. If it
   * was the node chosen to evict, another node can take over at once.
   */
  leave(): Promise<void>;

  /**
   * Returns the changes whose numbers follow `position`, after a short wait if there are none yet. Returns `undefined`
   * if Redis has already discarded the first of them.
   */
  changesAfter(position: number): Promise<RecordSummary[] | undefined>;

  /** Returns the names of the applications for which Redis has the record of a split. */
  listSplits(): Promise<string[]>;

  /** Returns the stored split of each application, or `null` if Redis has none. */
  fetchSplits(apps: readonly string[]): Promise<(StoredSplit | null)[]>;

  /**
   * Replaces or deletes records of splits, and returns the applications whose record has changed since it was fetched,
   * with the number of records that Redis now holds. Each replacement is a change whose key has `SPLIT_KEY_PREFIX`.
   */
  swapSplits(swaps: readonly SplitSwap[]): Promise<[refused: string[], count: number]>;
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
  /**
   * How many milliseconds a node that has stopped calling `sync` stays on Redis's list of nodes, where it holds up
   * eviction.
   */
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
  /** The time up to which Redis had all the heartbeats that instances sent to this node. */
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
  /**
   * The time up to which every node had passed on to Redis the heartbeats that it received, as of the latest `sync`.
   */
  readonly watermark: number;
  /**
   * Whether Redis can be trusted to know every override that is in force. That is so when a running node has written
   * its whole registry back to it, or when it has lost nothing for longer than cancelled instances are remembered.
   */
  readonly isEstablished: boolean;
  /** Whether this node was the first to find that Redis has lost data. */
  readonly foundLoss: boolean;
}

/**
 * Describes a record without its content. `at` is the time of the instance's latest heartbeat or registration, or for a
 * cancelled instance the time of the cancellation. `head` holds the record's timestamps (see `headOf`), and an empty
 * one means that the instance was evicted.
 */
export type RecordSummary = [key: string, head: string, at: number];
export type Write = [...RecordSummary, record: string];

/** The encoded record of a split, and a short text that differs whenever the record does. */
export type StoredSplit = [record: string, tag: string];
/** `tag` is that of the record to replace, or empty if there is none. An empty `record` deletes the stored one. */
export type SplitSwap = [app: string, tag: string, record: string];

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
  /** With this request, the node has passed on to Redis every heartbeat that it received up to this time. */
  readonly deliveredAt: number;
  /** The keys of the instances for which the node wants to know the lease, and which node holds the watch stream. */
  readonly asked: readonly string[];
  /** The keys of the instances that callers have reported to this node as unreachable. */
  readonly reports: readonly string[];
  /** The answer lists the instances that were reported to any node from this time on. */
  readonly reportedFrom: number;
  readonly claims: readonly StreamClaim[];
  /**
   * The answer lists only the instances whose heartbeat became overdue after this time, because the node knows the
   * earlier ones.
   */
  readonly lateAfter: number;
  /** The latest time at which, as far as this node knows, a client polled the registry. */
  readonly polledAt: number;
  /** The time since which this node has been keeping track of whether clients poll the registry. */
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
  /** The time up to which every node in `nodes` has passed on to Redis the heartbeats that instances sent to it. */
  readonly watermark: number;
  /** The same as `watermark`, but ignoring nodes that are more than two seconds behind in passing on heartbeats. */
  readonly liveWatermark: number;
  /** Heartbeats from before this time may have been lost in an outage, so no lease is counted from any earlier. */
  readonly completeSince: number;
  /** The running total of the heartbeats that all nodes have received. */
  readonly renewals: number;
  /** The latest time at which a client polled any node. */
  readonly polledAt: number;
  /** The time since which the cluster has been keeping track of whether clients poll the registry. */
  readonly knownSince: number;
  /** The latest time at which some node was writing its registry back to Redis, or 0 if none ever was. */
  readonly restoringAt: number;
  /** Whether some node has written its whole registry back since Redis last lost data. */
  readonly isRestored: boolean;
  /** Whether the node that asked is the eviction leader, the one node that evicts expired instances. */
  readonly isLeader: boolean;
  /** The time up to which Redis has all the heartbeats that instances sent to the node that asked. */
  readonly deliveredUpTo: number;
  /**
   * Every registry node that Redis knows of, with the time up to which that node has passed on to Redis the heartbeats
   * that instances sent to it.
   */
  readonly nodes: readonly [node: string, deliveredUpTo: number][];
  /** The keys of the request's heartbeats for which Redis has no registered instance. */
  readonly unknown: readonly string[];
  /** The leases whose heartbeat became overdue after the request's `lateAfter`, up to `lateUpTo`. */
  readonly late: readonly Lease[];
  /**
   * The time up to which `late` is complete. It equals `watermark`, unless more heartbeats are overdue than fit in one
   * answer.
   */
  readonly lateUpTo: number;
  /** For each key in the request's `asked`, the time at which the instance counts as silent, if Redis has its lease. */
  readonly answers: readonly (number | undefined)[];
  /** For each key in the request's `asked`, the node that holds the instance's watch stream, if any does. */
  readonly holders: readonly (StreamHolder | undefined)[];
  /** The keys of the instances that callers have reported as unreachable since the request's `reportedFrom`. */
  readonly reported: readonly string[];
  /** The latest time at which a node of an earlier release called `sync`, or 0 if none ever did. */
  readonly earlierSyncAt: number;
}

export interface StreamHolder {
  readonly node: string;
  readonly state: StreamState;
}
