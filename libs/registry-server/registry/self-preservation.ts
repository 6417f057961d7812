import type { AppGroup, AppGroups, Measure } from './app-groups.js';
import type { InstanceTable } from './instance-table.js';
import type { RunningClock } from './running-clock.js';

/**
 * Up to this many instances that miss their heartbeats are always assumed to be dead, however few instances are
 * registered. Only a larger loss can be blamed on the network.
 */
export const ALWAYS_JUST_DEAD = 3;

export interface PreservationRules {
  readonly enableSelfPreservation: boolean;
  readonly renewalPercentThreshold: number;
  readonly renewalThresholdUpdateIntervalMs: number;
}

/**
 * Stops eviction while so many instances have missed their heartbeats that a network fault is more likely than their
 * death. It decides separately for each group of applications (see `AppGroups`), because each group can trust the
 * counts of different other groups. Bridged instances are neither counted nor protected.
 */
export class SelfPreservation {
  /** For each protected group, the time at which its protection began, on the `RunningClock`. */
  private readonly startedAt = new Map<AppGroup, number>();
  /**
   * The groups whose protection has run out while their instances stayed silent, so that those instances may now be
   * evicted.
   */
  private readonly writtenOff = new Set<AppGroup>();

  constructor(
    private readonly table: InstanceTable,
    private readonly groups: AppGroups,
    private readonly running: RunningClock,
    private readonly rules: PreservationRules,
  ) {}

  get enabled(): boolean {
    return this.rules.enableSelfPreservation;
  }

  /** Whether any application is protected. */
  get active(): boolean {
    return this.startedAt.size > 0;
  }

  /**
   * The names of the applications that are protected from eviction, if each of them is named in some login's list of
   * allowed applications. It is `undefined` if nothing is protected, or if the remaining applications are protected
   * too.
   */
  get onlyFor(): string[] | undefined {
    const groups = [...this.startedAt.keys()];
    return this.active && groups.every(({ isLimited }) => isLimited)
      ? groups.flatMap(({ apps }) => apps)
      : undefined;
  }

  /**
   * The time until protection ends and the silent instances are evicted, provided that the other instances keep
   * sending heartbeats. It is 0 when no group is protected.
   */
  get remainingMs(): number {
    return Math.max(0, ...[...this.startedAt.values()].map((startedAt) => this.leftAfter(startedAt)));
  }

  /**
   * Eureka's renewal threshold: the number of heartbeats per minute below which Eureka would stop evicting. It is only
   * reported, and does not drive the decisions here.
   */
  get renewalThreshold(): number {
    return Math.trunc(this.table.expectedRenewalsPerMinute * this.rules.renewalPercentThreshold);
  }

  /** The number of instances that register themselves, and how many of them have clearly missed a heartbeat. */
  get tally(): { instances: number; silent: number } {
    const sum = (measure: Measure): number =>
      this.groups.all.reduce((total, group) => total + measure(group), 0);
    return { instances: sum(({ size }) => size), silent: sum((group) => group.silent + group.silentInLanes) };
  }

  protects(group: AppGroup): boolean {
    return this.startedAt.has(group);
  }

  isMassLoss(lost: number, total: number): boolean {
    // The tiny margin keeps a loss of exactly the threshold, such as 15 %, from counting as more through floating-point
    // error.
    return lost > ALWAYS_JUST_DEAD && lost > total * (1 - this.rules.renewalPercentThreshold) + 1e-9;
  }

  /**
   * Returns a function that tells whether a group has lost more instances than the threshold allows. `lost` and `kept`
   * count a group's failing and healthy instances, and are summed over the groups that it can trust (see
   * `AppGroups.credible`).
   */
  massLosses(lost: Measure, kept: Measure): (group: AppGroup) => boolean {
    const [lostOf, keptOf] = [this.groups.credible(lost), this.groups.credible(kept)];
    return (group) => this.isMassLoss(lostOf(group), lostOf(group) + keptOf(group));
  }

  /**
   * Returns a function that tells whether a group is part of a total outage: no group has any `kept` instance, and more
   * than `ALWAYS_JUST_DEAD` are `lost`, as counted by `AppGroups.trimmed`. It applies only to the groups of logins that
   * may register only some applications. If each small service has a login of its own, none of them loses enough
   * instances to count as a mass loss, and without this rule a network fault would empty them all.
   */
  blackouts(lost: Measure, kept: Measure): (group: AppGroup) => boolean {
    if (this.groups.all.some((group) => kept(group) > 0)) return () => false;
    const lostOf = this.groups.trimmed(lost);
    return (group) => group.isLimited && lostOf(group) > ALWAYS_JUST_DEAD;
  }

  update(): void {
    const { groups } = this;
    if (!this.active && this.writtenOff.size === 0 && groups.all.every(({ silent }) => silent === 0)) return;
    const silent: Measure = (group) => group.silent;
    const renewing: Measure = (group) => group.size - group.silent - group.silentInLanes;
    const renewingClients: Measure = (group) => renewing(group) - this.renewingNodes(group);
    const isBlackout = this.blackouts(silent, renewingClients);
    const isMassLoss = this.massLosses(silent, renewing);
    const isLossGoingOn = this.massLosses((group) => group.silent - group.expired, renewing);
    const renewingClientsOf = groups.credible(renewingClients);
    for (const group of groups.all) {
      if (this.enabled && group.size > 0 && (isMassLoss(group) || isBlackout(group))) {
        this.protect(group, renewingClientsOf(group) > 0 && !isLossGoingOn(group));
      } else {
        this.startedAt.delete(group);
        this.writtenOff.delete(group);
      }
    }
  }

  private protect(group: AppGroup, restIsSteady: boolean): void {
    const startedAt = this.startedAt.get(group) ?? this.running.nowMs();
    if (restIsSteady && (this.writtenOff.has(group) || this.leftAfter(startedAt) <= 0)) {
      this.writtenOff.add(group);
      this.startedAt.delete(group);
    } else {
      this.writtenOff.delete(group);
      this.startedAt.set(group, startedAt);
    }
  }

  private leftAfter(startedAt: number): number {
    return startedAt + this.rules.renewalThresholdUpdateIntervalMs - this.running.nowMs();
  }

  /**
   * Counts the group's renewing instances that are registry nodes or are probed by this node. Those renew even when no
   * client can reach the registry, so they do not show that the network works.
   */
  private renewingNodes(group: AppGroup): number {
    const { own, probedApps, applications } = this.table;
    const apps = new Set(own ? [own.app, ...probedApps] : probedApps);
    return [...apps]
      .flatMap((app) => [...(applications.get(app)?.values() ?? [])])
      .filter((entry) => entry.group === group && !entry.silent).length;
  }
}
