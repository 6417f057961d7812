import type { Random } from '#common';
import type { AppGroup, AppGroups } from './app-groups.js';
import type { Source } from './change-log.js';
import type { Entry } from './entry.js';
import type { InstanceTable } from './instance-table.js';
import type { Leases } from './leases.js';
import { LOCAL } from './registry.js';
import type { RunningClock } from './running-clock.js';
import { ALWAYS_JUST_DEAD, type SelfPreservation } from './self-preservation.js';

/** How often `sweepOnce` must run for leases to end on time. */
export const SWEEP_INTERVAL_MS = 250;
const MAX_EVICTIONS_PER_SWEEP = 1000;

export interface EvictionRules {
  readonly renewalPercentThreshold: number;
  readonly evictionIntervalTimerInMs: number;
}

interface Budget {
  left: number;
  /** On the running clock. */
  readonly endsAt: number;
}

/**
 * Removes expired instances, within a budget, so that a mistake about many of them unfolds slowly. Each group of
 * applications has a budget of its own, which no other can use up.
 */
export class Evictor {
  private readonly budgets = new Map<AppGroup, Budget>();

  constructor(
    private readonly table: InstanceTable,
    private readonly leases: Leases,
    private readonly groups: AppGroups,
    private readonly preservation: SelfPreservation,
    private readonly running: RunningClock,
    private readonly random: Random,
    private readonly rules: EvictionRules,
  ) {}

  /** One bounded step. Without `mayEvict` it only keeps the silent and expired counts current. */
  sweepOnce(mayEvict: boolean = true): void {
    if (!mayEvict) {
      this.updateCounts();
      return;
    }
    for (const entry of this.nominate()) this.evict(entry, LOCAL);
  }

  /** Those that a sweep would evict now, for a cluster that has the eviction confirmed first. */
  nominate(): Entry[] {
    if (!this.updateCounts() || this.leases.expired.size === 0) return [];
    return this.groups.all.flatMap((group) => {
      // Self-preservation is for instances that fell silent, not for those of an old file that never spoke.
      const kind = this.preservation.protects(group) ? 'unclaimed' : 'expired';
      if (group[kind] === 0) return [];
      const count = Math.min(this.budgetOf(group).left, MAX_EVICTIONS_PER_SWEEP);
      return this.choose(this.leases[kind], group, group[kind], count);
    });
  }

  /** Charges the budget, also for another node's eviction, so that a change of leader does not renew it. */
  evict(entry: Entry, source: Source): void {
    const budget = this.budgetOf(entry.group);
    budget.left = Math.max(0, budget.left - 1);
    this.table.evict(entry, source);
  }

  private updateCounts(): boolean {
    const allCounted = this.leases.step();
    this.preservation.update();
    return allCounted;
  }

  private budgetOf(group: AppGroup): Budget {
    const now = this.running.nowMs();
    const current = this.budgets.get(group);
    if (current && now < current.endsAt) return current;
    const size = this.groups.credible((other) => other.size)(group);
    const left = Math.max(ALWAYS_JUST_DEAD, size - Math.trunc(size * this.rules.renewalPercentThreshold));
    const budget = { left, endsAt: now + this.rules.evictionIntervalTimerInMs };
    this.budgets.set(group, budget);
    return budget;
  }

  /**
   * Chooses `count` of the group's `candidates` entries in `due`. It does so at random, so that the loss spreads over
   * applications and does not empty the first of them.
   */
  private choose(due: ReadonlySet<Entry>, group: AppGroup, candidates: number, count: number): Entry[] {
    const chosen: Entry[] = [];
    if (count === 0) return chosen;
    let left = candidates;
    for (const entry of due) {
      if (entry.group !== group) continue;
      if (this.random() * left < count - chosen.length) chosen.push(entry);
      left--;
    }
    return chosen;
  }
}
