import type { Random } from '#common';
import { weightOf } from '#protocol';
import type { StrategyName } from '../policy/service-policy.js';
import { StrategyFactory, type Candidate, type Strategy } from './load-balancer.js';
import { GOLDEN_RATIO } from './split-wheel.js';

/**
 * This is added to both latencies before they are compared, so that a difference of a few milliseconds counts for
 * little.
 */
const NOISE_MS = 5;
/**
 * The instance whose turn it is loses the call to a randomly drawn rival only if its cost is more than this many times
 * the rival's. The cost is the latency times the calls in flight, counting the new call.
 */
const CLEARLY_BETTER = 2;
/**
 * A randomly drawn rival never takes the call from the instance whose turn it is if the rival's error rate is more than
 * this many times that instance's, plus `ERROR_MARGIN`. Otherwise an instance that fails fast would attract calls. A
 * single recent error is enough to exceed the margin.
 */
const ERROR_RATIO = 1.5;
const ERROR_MARGIN = 0.04;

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

/**
 * Gives the instances turns. It starts at a random position, so that apps which start together do not all call the same
 * instance first.
 */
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

/**
 * The strategy `peak-ewma`. It compares the instance whose turn it is with a random rival, and picks the rival only if
 * that is clearly faster or less busy. Instances that perform alike therefore take exact turns.
 */
class BetterOfTwo extends RoundRobin {
  override pick(candidates: readonly Candidate[], now: number): Candidate {
    const next = super.pick(candidates, now);
    const count = candidates.length;
    if (count === 1) return next;
    const rival = candidates[
      (this.position + 1 + Math.floor(this.random() * (count - 1))) % count
    ] as Candidate;

    if ((rival.errorRate ?? 0) > ERROR_RATIO * (next.errorRate ?? 0) + ERROR_MARGIN) return next;
    // An instance with no latency estimate is taken to be as fast as the other, so it gets neither all calls nor none.
    const nextMs = next.latency.read(now);
    const rivalMs = rival.latency.read(now);
    const slowness =
      nextMs === undefined || rivalMs === undefined ? 1 : (nextMs + NOISE_MS) / (rivalMs + NOISE_MS);
    if (slowness * (next.inFlight + 1) <= CLEARLY_BETTER * (rival.inFlight + 1)) return next;
    if (next.inFlight === 0) next.latency.passOver();
    return rival;
  }
}

/**
 * Picks instances in proportion to their weights. The weights are laid out on a circle, and each pick advances around
 * it by the golden ratio, which keeps even a short run of calls close to the right proportions.
 */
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
      this.runningTotals = weights.map((weight) => {
        this.total += hasWeight ? weight : 1;
        return this.total;
      });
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
