import type { OutgoingHttpHeaders } from 'node:http';
import type { PeerEndpoint } from './peer-protocol.js';

/** The state of replication with one peer, or with Redis, as observed from real requests to it. */
export interface PeerState {
  /** The peer's URL, with any user name and password removed. */
  readonly url: string;
  readonly kind: 'muster' | 'eureka' | 'redis' | 'unknown';
  readonly reachable: boolean;
  /** The time of the latest successful request to the peer, in epoch milliseconds. */
  readonly lastContactAt: number | undefined;
  /** The age of the oldest write that has not been delivered to the peer yet, or 0 if none is waiting. */
  readonly lagMs: number;
  readonly queued: number;
  /** The number of updates delivered to the peer since start-up. `dropped` is the number that were given up. */
  readonly sent: number;
  readonly dropped: number;
  readonly lastError: string | undefined;
}

/**
 * The way in which this node shares its registry with other nodes. It is also the injection token. An implementation
 * reads and writes the registry through a `ReplicationPort`. The registry and the controllers never learn which
 * implementation is in use.
 */
export abstract class Cluster {
  /**
   * Whether this node may evict expired instances on its own. It is false until start-up has finished, and always false
   * with Redis, where one chosen node evicts for all.
   */
  abstract readonly mayEvict: boolean;

  /** Answers other Muster nodes' requests. It is `undefined` unless this node is replicating directly with peers. */
  get peerEndpoint(): PeerEndpoint | undefined {
    return undefined;
  }

  /**
   * The headers to add to the reply to a Eureka replication batch. They tell a Muster node that sent the batch that
   * it can switch to Muster's own protocol, so there are none while `peerEndpoint` is `undefined`.
   */
  get introduction(): OutgoingHttpHeaders {
    return {};
  }

  /**
   * Joins the cluster. It is called before the server listens. The promise resolves when this node may serve lists of
   * instances; if it rejects, the node never serves them.
   */
  abstract start(): Promise<void>;

  /**
   * Leaves the cluster. It spends a bounded time sending pending changes, and then releases every timer and socket.
   * The server is still listening when it is called.
   */
  abstract stop(): Promise<void>;

  abstract peers(): PeerState[];
}
