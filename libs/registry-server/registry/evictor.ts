import type { Random } from '#discovery-client/time/clock';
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
    const allCounted = this.leases.step();
    this.preservation.update();
    // Self-preservation is for instances that fell silent, not for those of an old file that never spoke.
    const due = this.preservation.active ? this.leases.unclaimed : this.leases.expired;
    if (!mayEvict || !allCounted || due.size === 0) return;
    this.refillBudget();
    for (const entry of this.choose(due, Math.min(this.budget, MAX_EVICTIONS_PER_SWEEP))) {
      this.budget--;
      this.table.evict(entry, LOCAL);
    }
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
