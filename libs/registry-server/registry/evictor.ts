import type { Random } from '#common';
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

/** Removes expired instances, within a budget, so that a mistake about many of them unfolds slowly. */
export class Evictor {
  private budget = 0;
  private budgetEndsAt = -Infinity;

  constructor(
    private readonly table: InstanceTable,
    private readonly leases: Leases,
    private readonly preservation: SelfPreservation,
    private readonly running: RunningClock,
    private readonly random: Random,
    private readonly rules: EvictionRules,
  ) {}

  /** One bounded step. Without `mayEvict` it only keeps the silent and expired counts current. */
  sweepOnce(mayEvict: boolean = true): void {
    if (!mayEvict) return void this.count();
    for (const entry of this.nominate()) this.evict(entry, LOCAL);
  }

  /** Those that a sweep would evict now, for a cluster that has the eviction confirmed first. */
  nominate(): Entry[] {
    const allCounted = this.count();
    // Self-preservation is for instances that fell silent, not for those of an old file that never spoke.
    const due = this.preservation.active ? this.leases.unclaimed : this.leases.expired;
    if (!allCounted || due.size === 0) return [];
    this.refillBudget();
    return this.choose(due, Math.min(this.budget, MAX_EVICTIONS_PER_SWEEP));
  }

  /** Charges the budget, also for another node's eviction, so that a change of leader does not renew it. */
  evict(entry: Entry, source: Source): void {
    this.refillBudget();
    this.budget = Math.max(0, this.budget - 1);
    this.table.evict(entry, source);
  }

  private count(): boolean {
    const allCounted = this.leases.step();
    this.preservation.update();
    return allCounted;
  }

  private refillBudget(): void {
    const now = this.running.nowMs();
    if (now < this.budgetEndsAt) return;
    const { size } = this.table;
    this.budget = Math.max(ALWAYS_JUST_DEAD, size - Math.trunc(size * this.rules.renewalPercentThreshold));
    this.budgetEndsAt = now + this.rules.evictionIntervalTimerInMs;
  }

  /** At random, so that the loss spreads over applications and does not empty the first of them. */
  private choose(due: ReadonlySet<Entry>, count: number): Entry[] {
    const chosen: Entry[] = [];
    if (count === 0) return chosen;
    let left = due.size;
    for (const entry of due) {
      if (this.random() * left-- < count - chosen.length) chosen.push(entry);
    }
    return chosen;
  }
}
