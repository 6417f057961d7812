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

  /** Called before the port opens. Resolves when the node may serve lists; if it rejects, the node never does. */
  abstract start(): Promise<void>;

  /** Sends what is pending, for a bounded time, and leaves no timer or socket. The port is still open. */
  abstract stop(): Promise<void>;

  abstract peers(): PeerState[];
}
