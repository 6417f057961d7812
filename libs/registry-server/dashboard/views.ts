// The shapes of the JSON that the server sends to the dashboard. The browser's code imports this file too, so
// it must hold only types and import nothing.

export type Status = 'UP' | 'DOWN' | 'STARTING' | 'OUT_OF_SERVICE' | 'UNKNOWN';
export type Counts = Readonly<Record<Status, number>>;
export type Pair = readonly [name: string, value: string];

export interface Page<Item> {
  readonly items: readonly Item[];
  /** The number of this page. The first page is 0. */
  readonly page: number;
  readonly size: number;
  readonly total: number;
}

export interface PeerView {
  readonly url: string;
  readonly kind: string;
  readonly reachable: boolean;
  readonly lastContactAt?: number;
  readonly lagMs: number;
  readonly queued: number;
  readonly dropped: number;
  readonly lastError?: string;
}

export interface RenewalPoint {
  readonly at: number;
  readonly renewalsLastMinute: number;
  readonly threshold: number;
}

export interface Overview {
  readonly now: number;
  readonly uptimeMs: number;
  readonly environment: string;
  readonly datacenter: string;
  readonly user?: string;
  readonly ready: boolean;
  readonly instances: number;
  readonly applications: number;
  readonly counts: Counts;
  readonly silent: number;
  readonly preservation: {
    /**
     * The applications for which eviction has stopped. It is set only when self-preservation protects nothing
     * but applications that are named in the rights of particular logins. It is absent when self-preservation
     * is off or also protects other applications.
     */
    readonly onlyFor?: readonly string[];
    readonly enabled: boolean;
    readonly active: boolean;
    /**
     * Whether so many instances have stopped renewing that they meet the threshold for self-preservation,
     * whether or not it is active.
     */
    readonly massLoss: boolean;
    readonly remainingMs: number;
    readonly toleratedPercent: number;
    readonly alwaysJustDead: number;
  };
  readonly renewals: {
    readonly lastMinute: number;
    readonly threshold: number;
    readonly history: readonly RenewalPoint[];
  };
  readonly peers: readonly PeerView[];
  /** The name and the details of each health check that is failing. */
  readonly troubles: readonly Pair[];
}

export interface ApplicationRow {
  readonly name: string;
  readonly counts: Counts;
  /** The number of the application's instances that match the search and the status filter. */
  readonly matches: number;
}

export interface InstanceRow {
  readonly app: string;
  readonly id: string;
  readonly address: string;
  readonly status: Status;
  readonly override?: Status;
  readonly zone?: string;
  /**
   * The time since the instance's last heartbeat. It is absent if this node knows of none, as for an instance
   * that it loaded at start-up and has not heard from since.
   */
  readonly renewedAgoMs?: number;
  /** The share of the instance's lease that has elapsed since its last renewal, from 0 to 1. */
  readonly leaseUsed: number;
  readonly silent: boolean;
  readonly statusPageUrl?: string;
  /**
   * A preview of the instance's metadata: the first two entries, with long keys and values shortened. Routine
   * keys such as `zone` are skipped.
   */
  readonly metadata: readonly Pair[];
  readonly metadataCount: number;
  readonly mayOperate: boolean;
}

export interface InstanceDetail extends InstanceRow {
  readonly registeredAt: number;
  readonly facts: readonly Pair[];
  readonly urls: readonly Pair[];
  readonly amazon: readonly Pair[];
}

export interface Spread {
  readonly zones: readonly (readonly [name: string, instances: number])[];
  readonly amis: readonly (readonly [name: string, instances: number])[];
}

export interface Fleet {
  readonly applications: Page<ApplicationRow>;
  readonly instances: Page<InstanceRow>;
  /**
   * How the selected application's instances are spread over zones and Amazon machine images. It is absent if
   * no application is selected.
   */
  readonly spread?: Spread;
}

export type EventGroup = 'registered' | 'cancelled' | 'changed';

export interface EventRow {
  readonly at: number;
  readonly group: EventGroup;
  readonly text: string;
  /**
   * The application and, in `id`, the instance that the event is about. Both are absent when
   * self-preservation starts or ends.
   */
  readonly app?: string;
  readonly id?: string;
}
