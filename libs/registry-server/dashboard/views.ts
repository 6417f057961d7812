// What the server sends to the page. The browser's code imports this too, so it holds only types and imports nothing.

export type Status = 'UP' | 'DOWN' | 'STARTING' | 'OUT_OF_SERVICE' | 'UNKNOWN';
export type Counts = Readonly<Record<Status, number>>;
export type Pair = readonly [name: string, value: string];

export interface Page<Item> {
  readonly items: readonly Item[];
  /** From 0. */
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
    /** The protected applications, when they are only those of some limited logins. */
    readonly onlyFor?: readonly string[];
    readonly enabled: boolean;
    readonly active: boolean;
    /** Whether so many are silent that it is active, or would be if enabled. */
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
  /** The parts of the node that are degraded. */
  readonly troubles: readonly Pair[];
}

export interface ApplicationRow {
  readonly name: string;
  readonly counts: Counts;
  /** How many of its instances the search finds. */
  readonly matches: number;
}

export interface InstanceRow {
  readonly app: string;
  readonly id: string;
  readonly address: string;
  readonly status: Status;
  readonly override?: Status;
  readonly zone?: string;
  /** Absent when it was restored and has not been heard from. */
  readonly renewedAgoMs?: number;
  /** How much of the lease has run, from 0 to 1. */
  readonly leaseUsed: number;
  readonly silent: boolean;
  readonly statusPageUrl?: string;
  /** The first few entries, cut short. */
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
  /** Of the chosen application. */
  readonly spread?: Spread;
}

export type EventGroup = 'registered' | 'cancelled' | 'changed';

export interface EventRow {
  readonly at: number;
  readonly group: EventGroup;
  readonly text: string;
  /** Absent for an event of the node itself. */
  readonly app?: string;
  readonly id?: string;
}
