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

/** The number of evictions that a group of applications may still have in the current period. */
interface Budget {
  left: number;
  /** The time at which the period ends, on the `RunningClock`. */
  readonly endsAt: number;
}

/**
 * Removes instances whose lease has expired. The number of evictions in each period is limited, so that a fault which
 * makes many live instances look dead removes them only slowly. Each group of applications (see `AppGroups`) has a
 * budget of its own, which other groups cannot use up.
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

  /**
   * Evicts a bounded number of expired instances. When `mayEvict` is false, this only brings the counts of silent and
   * expired instances, and the state of self-preservation, up to date.
   */
  sweepOnce(mayEvict: boolean = true): void {
    if (!mayEvict) {
      this.updateCounts();
      return;
    }
    for (const entry of this.nominate()) this.evict(entry, LOCAL);
  }

  /**
   * Returns the instances that a sweep would evict now, without evicting them. The Redis cluster uses this to have
   * Redis confirm each eviction first.
   */
  nominate(): Entry[] {
    if (!this.updateCounts() || this.leases.expired.size === 0) return [];
    return [...this.groups.all, this.groups.bridged].flatMap((group) => {
      // Self-preservation protects instances that have stopped sending heartbeats. It does not protect "unclaimed"
      // instances, which were loaded at start-up, from disk or from a peer, and for which no heartbeat is known.
      const kind = this.preservation.protects(group) ? 'unclaimed' : 'expired';
      if (group[kind] === 0) return [];
      const count = Math.min(this.budgetOf(group).left, MAX_EVICTIONS_PER_SWEEP);
      return this.choose(this.leases[kind], group, group[kind], count);
    });
  }

  /**
   * Evicts the instance and takes one eviction from its group's budget. Evictions that another node decided on are
   * counted too, so that a node which takes over evicting does not start with a full budget.
   */
  evict(entry: Entry, source: Source): void {
    const budget = this.budgetOf(entry.group);
    budget.left = Math.max(0, budget.left - 1);
    this.table.evict(entry, source);
  }

  /**
   * Checks the leases that are due, and updates self-preservation. Returns false if some leases are still unchecked.
   */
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
   * Chooses `count` entries of `group` from `due`, which contains `candidates` entries of that group. The choice is
   * random, so that evictions are spread over the applications and do not empty the first application in the set.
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
