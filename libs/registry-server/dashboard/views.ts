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
    /** The instances that self-preservation counts, which are all but the bridged ones, and the silent among them. */
    readonly tally: { readonly instances: number; readonly silent: number };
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

export interface Lane {
  /** The application that the lane's instances stand in for. */
  readonly service: string;
  readonly name: string;
}

export interface ApplicationRow {
  readonly name: string;
  readonly lane?: Lane;
  readonly counts: Counts;
  /** The number of the application's instances that match the search and the status filter. */
  readonly matches: number;
  /** The same instances as in `matches`, by status. */
  readonly matchCounts: Counts;
  readonly hasSplit: boolean;
}

/**
 * The one thing that an operator can do about an instance's service.
 *
 * - `put-back` and `remove-override` remove the override that keeps it out. After the second it is still not `UP`,
 *   because it is down or a split holds it out.
 * - `let-in` and `override-up` outweigh its own `OUT_OF_SERVICE` with the override `UP`. After the second a split
 *   still holds it out.
 * - `remove-up` removes the override `UP` from an instance that a split holds out.
 */
export type ServiceStep =
  'take-out' | 'put-back' | 'remove-override' | 'let-in' | 'override-up' | 'remove-up';
export type ServiceAction = 'take-out' | 'put-back';

/**
 * The harm that a change does to an application's calls. After `emptied` it has no instance that is `UP`, and after
 * `ungrouped` the instances in no group of its split take all calls.
 */
export type Fallout = 'emptied' | 'ungrouped';

export interface InstanceRow {
  readonly app: string;
  readonly id: string;
  readonly address: string;
  readonly status: Status;
  readonly override?: Status;
  /** Who set the override, if that is known. */
  readonly overrideBy?: string;
  readonly overrideAt?: number;
  /** Whether the instance would be `UP`, but is listed as `OUT_OF_SERVICE` because of its application's split. */
  readonly isHeld: boolean;
  /** The instance's group in its application's split, and that group's percentage. */
  readonly share?: { readonly group: string; readonly percent: number };
  readonly lane?: Lane;
  readonly step: ServiceStep;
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
   * A preview of the instance's metadata: a few entries, with long keys and values shortened. Those that tell it from
   * the other instances of its application come first, and routine keys such as `zone` are skipped.
   */
  readonly metadata: readonly Pair[];
  readonly metadataCount: number;
  readonly mayOperate: boolean;
}

export interface InstanceDetail extends InstanceRow {
  readonly registeredAt: number;
  /** The metadata keys that Muster itself writes, which cannot be edited. */
  readonly fixedKeys: readonly string[];
  /** The metadata keys whose values are shown with asterisks in place of a secret. */
  readonly maskedKeys: readonly string[];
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
  /** How many instances each status filter would find, together with the search and the selected application. */
  readonly counts: Counts;
  readonly silent: number;
  /**
   * How many of the instances that were found, on all pages, this login could take out or put back. It is absent if
   * the list is not filtered, or is longer than `bulkLimit`.
   */
  readonly bulk?: Readonly<Record<ServiceAction, number>>;
  readonly bulkLimit: number;
  /**
   * How the instances that were found are spread over zones and Amazon machine images. It is absent if no application
   * is selected.
   */
  readonly spread?: Spread;
  readonly application?: ApplicationView;
}

/** The instances that have one value under a metadata key. `up` includes those that only a split holds out. */
export interface GroupView {
  readonly value: string;
  readonly instances: number;
  readonly up: number;
}

export interface KeyView {
  readonly key: string;
  readonly groups: readonly GroupView[];
  /** The number of instances that lack the key, or whose value is not among `groups` because there are too many. */
  readonly others: number;
}

/** The part of the protocol's `SplitReport` that the page shows. */
export interface SplitView {
  readonly key: string;
  readonly groups: readonly (GroupView & { readonly percent: number })[];
  readonly others: Omit<GroupView, 'value'>;
  readonly author?: string;
  readonly setAt: number;
  readonly warnings: readonly string[];
}

/** The selected application as a whole, whatever the search and the status filter. */
export interface ApplicationView {
  readonly name: string;
  readonly lane?: Lane;
  readonly instances: number;
  /** The number of instances that the split holds out. */
  readonly held: number;
  /** The metadata keys by which the instances could be split. The likeliest one comes first. */
  readonly keys: readonly KeyView[];
  /** The key among `keys` that holds the instances' version, if there is one. */
  readonly versionKey?: string;
  readonly split?: SplitView;
  readonly mayOperate: boolean;
}

export interface PlannedStep {
  readonly app: string;
  readonly id: string;
  readonly step: ServiceStep;
}

/** What taking out or putting back some instances would do. The page shows it before the operator confirms. */
export interface ServicePlan {
  readonly targets: readonly PlannedStep[];
  /** How many of the targets the registry probes itself. Their overrides outlast a restart. */
  readonly probed: number;
  /** The numbers of instances that are left alone, by reason. */
  readonly skipped: { readonly needless: number; readonly held: number; readonly forbidden: number };
  /** The applications that have an instance that is `UP` now, and would be left with none. */
  readonly emptied: readonly string[];
  /** The applications whose calls would all pass to the instances that are in no group of their split. */
  readonly ungrouped: readonly string[];
}

/** An instance's state after it was taken out or put back. There is no status if it is no longer registered. */
export interface ServiceOutcome {
  readonly id: string;
  readonly status?: Status;
  readonly isHeld: boolean;
  /** The step that fits the instance now. It is set only if that is not the confirmed one, so that nothing was done. */
  readonly changedTo?: ServiceStep;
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
