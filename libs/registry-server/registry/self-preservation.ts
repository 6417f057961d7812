import type { AppGroup, AppGroups, Measure } from './app-groups.js';
import type { InstanceTable } from './instance-table.js';
import type { RunningClock } from './running-clock.js';

/** So many instances may always be dead at once, however small the fleet. */
export const ALWAYS_JUST_DEAD = 3;

export interface PreservationRules {
  readonly enableSelfPreservation: boolean;
  readonly renewalPercentThreshold: number;
  readonly renewalThresholdUpdateIntervalMs: number;
}

/**
 * Stops eviction while so many instances are silent that the network is the likelier culprit. It decides for each
 * group of applications, since each may rely on a different count of the fleet.
 */
export class SelfPreservation {
  /** For each protected group, since when, on the running clock. */
  private readonly startedAt = new Map<AppGroup, number>();
  /** The groups whose silent instances have been given up. */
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

  /** The protected applications, when they are only those of some limited logins. */
  get onlyFor(): string[] | undefined {
    const groups = [...this.startedAt.keys()];
    return this.active && groups.every(({ isLimited }) => isLimited)
      ? groups.flatMap(({ apps }) => apps)
      : undefined;
  }

  /** Until the silent instances are given up, provided that the rest renew steadily; 0 when not active. */
  get remainingMs(): number {
    return Math.max(0, ...[...this.startedAt.values()].map((startedAt) => this.leftAfter(startedAt)));
  }

  /** Eureka's metric: the renewals per minute below which too much of the fleet is missing. */
  get renewalThreshold(): number {
    return Math.trunc(this.table.expectedRenewalsPerMinute * this.rules.renewalPercentThreshold);
  }

  protects(group: AppGroup): boolean {
    return this.startedAt.has(group);
  }

  isMassLoss(lost: number, total: number): boolean {
    // The margin keeps exactly 15 % on the right side of a comparison in floating point.
    return lost > ALWAYS_JUST_DEAD && lost > total * (1 - this.rules.renewalPercentThreshold) + 1e-9;
  }

  /** Tells for each group whether so many are lost, of the instances that it may rely on, that it is a mass loss. */
  massLosses(lost: Measure, kept: Measure): (group: AppGroup) => boolean {
    const [lostOf, keptOf] = [this.groups.credible(lost), this.groups.credible(kept)];
    return (group) => this.isMassLoss(lostOf(group), lostOf(group) + keptOf(group));
  }

  /**
   * Tells for each limited group whether the whole fleet is lost. Where each small service has a login of its own,
   * none of them is a mass loss by itself, and a network fault would otherwise empty them all.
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
    const renewing: Measure = (group) => group.size - group.silent;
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

  /** The registry's own nodes and probes renew even when no client can reach it, so they prove nothing about the network. */
  private renewingNodes(group: AppGroup): number {
    const { own, probedApps, applications } = this.table;
    const apps = new Set(own ? [own.app, ...probedApps] : probedApps);
    return [...apps]
      .filter((app) => this.groups.of(app) === group)
      .flatMap((app) => [...(applications.get(app)?.values() ?? [])])
      .filter(({ silent }) => !silent).length;
  }
}
