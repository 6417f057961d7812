import type { Random } from '#common';
import { weightOf } from '#protocol';
import type { Endpoint } from './endpoint.js';
import type { Candidate, Strategy } from './load-balancer.js';

/** The weights are worked out anew this many times in the course of the shortest slow start. */
const STEPS = 100;
/**
 * The most calls that an instance can save up while the strategy does not pick it. A strategy that picks at random needs
 * a few, or the instance would fall short of its share.
 */
const MAX_CREDIT = 5;

/** How many calls an instance in slow start may take. */
interface Allowance {
  /** The instance's part of each call to the candidates, from 0 to 1. */
  readonly share: number;
  /** The index in `SlowStartRamp.levels` of the instances that are further on than this one. */
  readonly levelAbove: number;
  /** The calls that the instance had earned and not yet taken, when the ramp had seen `countedAt` calls. */
  credit: number;
  countedAt: number;
}

/**
 * Keeps the instances that are in slow start to their share of the calls, whatever the strategy. The strategy picks
 * from all candidates as usual. If it picks an instance that has had its share, the pick is made again among those that
 * are further on. So a strategy may give a cold instance less than its share, but cannot give it more for being idle.
 *
 * Shares are relative, so the instances that are furthest on are never limited.
 */
export class SlowStartRamp {
  private candidates: readonly Endpoint[] = [];
  private allowances = new Map<Candidate, Allowance>();
  /** The candidates that are furthest on, then those together with the next furthest, and so on. */
  private levels: (readonly Endpoint[])[] = [];
  /** Each level has a strategy of its own, so that a second pick does not use up a turn of the first. There are at most 90. */
  private readonly strategies: Strategy[] = [];
  private calls = 0;
  private nextStepAt = -Infinity;

  constructor(
    private readonly createStrategy: () => Strategy,
    private readonly isWeighted: boolean,
    private readonly random: Random,
  ) {}

  /** Returns the instance for a call, given the one that the strategy has picked from `candidates`. */
  limit(picked: Candidate, candidates: readonly Endpoint[], now: number): Candidate {
    if (candidates !== this.candidates || now >= this.nextStepAt) this.weigh(candidates, now);
    this.calls++;
    for (;;) {
      const allowance = this.allowances.get(picked);
      if (!allowance || this.spend(allowance)) return picked;
      const other = this.pickAmong(allowance.levelAbove, now);
      // An app's own strategy might return an instance that it was not offered, and this loop must still end.
      if ((this.allowances.get(other)?.levelAbove ?? -1) >= allowance.levelAbove) return other;
      picked = other;
    }
  }

  private pickAmong(level: number, now: number): Candidate {
    this.strategies[level] ??= this.createStrategy();
    return this.strategies[level].pick(this.levels[level] as Endpoint[], now);
  }

  private spend(allowance: Allowance): boolean {
    const credit = this.creditOf(allowance);
    allowance.credit = credit >= 1 ? credit - 1 : credit;
    allowance.countedAt = this.calls;
    return credit >= 1;
  }

  private creditOf({ credit, share, countedAt }: Allowance): number {
    return Math.min(MAX_CREDIT, credit + share * (this.calls - countedAt));
  }

  private weigh(candidates: readonly Endpoint[], now: number): void {
    const warmths = [...new Set(candidates.map((it) => it.warmth(now)))].sort((a, b) => b - a);
    const fullWeight = ({ instance }: Endpoint): number => (this.isWeighted && weightOf(instance)) || 1;
    const total = candidates.reduce((sum, it) => sum + it.warmth(now) * fullWeight(it), 0);
    const before = this.allowances;
    this.candidates = candidates;
    this.levels = warmths.slice(0, -1).map((least) => candidates.filter((it) => it.warmth(now) >= least));
    this.allowances = new Map();
    this.nextStepAt = Infinity;
    for (const endpoint of candidates) {
      if (now < endpoint.warmAt)
        this.nextStepAt = Math.min(this.nextStepAt, now + endpoint.slowStartMs / STEPS);
      const warmth = endpoint.warmth(now);
      if (warmth === warmths[0]) continue;
      const known = before.get(endpoint);
      this.allowances.set(endpoint, {
        share: (warmth * fullWeight(endpoint)) / total,
        levelAbove: warmths.indexOf(warmth) - 1,
        // The first credit is random, so that apps do not all send their first call to a new instance at once.
        credit: known ? this.creditOf(known) : this.random(),
        countedAt: this.calls,
      });
    }
  }
}
