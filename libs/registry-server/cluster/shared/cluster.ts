import type { OutgoingHttpHeaders } from 'node:http';
import type { PeerEndpoint } from './peer-protocol.js';

/** What is known of one peer from real exchanges with it. */
export interface PeerState {
  /** Without credentials. */
  readonly url: string;
  readonly kind: 'muster' | 'eureka' | 'redis' | 'unknown';
  readonly reachable: boolean;
  /** Epoch milliseconds of the latest exchange that succeeded. */
  readonly lastContactAt: number | undefined;
  /** The age of the oldest write that the peer has not yet taken; 0 when there is none. */
  readonly lagMs: number;
  readonly queued: number;
  /** Counts since the start. */
  readonly sent: number;
  readonly dropped: number;
  readonly lastError: string | undefined;
}

/**
 * How a node shares its registry with others. An implementation follows the table's changes and renewals and
 * writes through the replica; the registry and the controllers never learn which one is in use.
 */
export abstract class Cluster {
  /** False while this node cannot see all heartbeats, or where the cluster decides expiry for the fleet. */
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

  /** Called before the port opens. Resolves when the node may serve lists; if it rejects, the node never does. */
  abstract start(): Promise<void>;

  /** Sends what is pending, for a bounded time, and leaves no timer or socket. The port is still open. */
  abstract stop(): Promise<void>;

  abstract peers(): PeerState[];
}
