import type { InstanceTable } from './instance-table.js';
import type { Leases } from './leases.js';
import type { RunningClock } from './running-clock.js';

/** So many instances may always be dead at once, however small the fleet. */
export const ALWAYS_JUST_DEAD = 3;

export interface PreservationRules {
  readonly enableSelfPreservation: boolean;
  readonly renewalPercentThreshold: number;
  readonly renewalThresholdUpdateIntervalMs: number;
}

/** Stops eviction while so many instances are silent that the network is the likelier culprit. */
export class SelfPreservation {
  private startedAt: number | undefined;
  private writtenOff = false;

  constructor(
    private readonly table: InstanceTable,
    private readonly leases: Leases,
    private readonly running: RunningClock,
    private readonly rules: PreservationRules,
  ) {}

  get enabled(): boolean {
    return this.rules.enableSelfPreservation;
  }

  get active(): boolean {
    return this.startedAt !== undefined;
  }

  /** Until the silent instances are given up, provided that the rest renew steadily; 0 when not active. */
  get remainingMs(): number {
    if (this.startedAt === undefined) return 0;
    return Math.max(0, this.startedAt + this.rules.renewalThresholdUpdateIntervalMs - this.running.nowMs());
  }

  /** Eureka's metric: the renewals per minute below which too much of the fleet is missing. */
  get renewalThreshold(): number {
    return Math.trunc(this.table.expectedRenewalsPerMinute * this.rules.renewalPercentThreshold);
  }

  isMassLoss(lost: number, total: number): boolean {
    // The margin keeps exactly 15 % on the right side of a comparison in floating point.
    return lost > ALWAYS_JUST_DEAD && lost > total * (1 - this.rules.renewalPercentThreshold) + 1e-9;
  }

  update(): void {
    const { size } = this.table;
    const { silentCount, expired } = this.leases;
    if (!this.enabled || !this.isMassLoss(silentCount, size)) {
      this.startedAt = undefined;
      this.writtenOff = false;
      return;
    }
    const restIsSteady =
      silentCount + this.renewingNodes() < size &&
      !this.isMassLoss(silentCount - expired.size, size - expired.size);
    this.writtenOff = restIsSteady && (this.writtenOff || (this.active && this.remainingMs === 0));
    this.startedAt = this.writtenOff ? undefined : (this.startedAt ?? this.running.nowMs());
  }

  /** The registry's own nodes and probes renew even when no client can reach it, so they prove nothing about the network. */
  private renewingNodes(): number {
    const { own, probedApps, applications } = this.table;
    const apps = new Set(own ? [own.app, ...probedApps] : probedApps);
    return [...apps]
      .flatMap((app) => [...(applications.get(app)?.values() ?? [])])
      .filter(({ silent }) => !silent).length;
  }
}
