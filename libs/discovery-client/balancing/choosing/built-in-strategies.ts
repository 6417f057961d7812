import type { Random } from '#common';
import { weightOf } from '#protocol';
import type { StrategyName } from '../policy/service-policy.js';
import { StrategyFactory, type Candidate, type Strategy } from './load-balancer.js';

/** Added to every latency, so that differences of a few milliseconds count for little. */
const NOISE_MS = 5;
/** An instance loses its turn only to one that is this many times cheaper. */
const CLEARLY_BETTER = 2;
/** An instance that fails more than this much more often is never the cheaper one. One error exceeds the margin. */
const ERROR_RATIO = 1.5;
const ERROR_MARGIN = 0.04;
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

export class BuiltInStrategies extends StrategyFactory {
  constructor(private readonly random: Random) {
    super();
  }

  create(name: StrategyName): Strategy {
    switch (name) {
      case 'peak-ewma':
        return new BetterOfTwo(this.random);
      case 'round-robin':
        return new RoundRobin(this.random);
      case 'random':
        return {
          pick: (candidates) => candidates[Math.floor(this.random() * candidates.length)] as Candidate,
        };
      case 'weighted':
        return new Weighted(this.random);
    }
  }
}

/** Starts at random, so that callers that start together do not all call the same instance. */
class RoundRobin implements Strategy {
  protected position: number;

  constructor(protected readonly random: Random) {
    this.position = Math.floor(random() * 2 ** 20);
  }

  pick(candidates: readonly Candidate[], _now: number): Candidate {
    this.position = (this.position + 1) % candidates.length;
    return candidates[this.position] as Candidate;
  }
}

/** Compares the instance whose turn it is with a random rival. Equals therefore take exact turns. */
class BetterOfTwo extends RoundRobin {
  override pick(candidates: readonly Candidate[], now: number): Candidate {
    const next = super.pick(candidates, now);
    const count = candidates.length;
    if (count === 1) return next;
    const rival = candidates[
      (this.position + 1 + Math.floor(this.random() * (count - 1))) % count
    ] as Candidate;

    if ((rival.errorRate ?? 0) > ERROR_RATIO * (next.errorRate ?? 0) + ERROR_MARGIN) return next;
    // An instance that is not measured yet is taken to be as fast as the other, so it is neither flooded nor shunned.
    const nextMs = next.latency.read(now);
    const rivalMs = rival.latency.read(now);
    const slowness =
      nextMs === undefined || rivalMs === undefined ? 1 : (nextMs + NOISE_MS) / (rivalMs + NOISE_MS);
    if (slowness * (next.inFlight + 1) <= CLEARLY_BETTER * (rival.inFlight + 1)) return next;
    if (next.inFlight === 0) next.latency.passOver();
    return rival;
  }
}

/** Steps round the weights by the golden ratio, which keeps even a short run of calls in proportion. */
class Weighted implements Strategy {
  private candidates: readonly Candidate[] = [];
  private runningTotals: number[] = [];
  private total = 0;
  private phase: number;

  constructor(random: Random) {
    this.phase = random();
  }

  pick(candidates: readonly Candidate[]): Candidate {
    if (candidates !== this.candidates) {
      this.candidates = candidates;
      this.total = 0;
      const weights = candidates.map(({ instance }) => weightOf(instance));
      const hasWeight = weights.some((weight) => weight > 0);
      this.runningTotals = weights.map((weight) => (this.total += hasWeight ? weight : 1));
    }
    this.phase = (this.phase + GOLDEN_RATIO) % 1;
    const target = this.phase * this.total;
    let low = 0;
    let high = candidates.length - 1;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.runningTotals[middle] as number) > target) high = middle;
      else low = middle + 1;
    }
    return candidates[low] as Candidate;
  }
}
