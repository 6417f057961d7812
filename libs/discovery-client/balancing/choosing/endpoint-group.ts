import type { ServiceInstance } from '#eureka-client';
import type { Random } from '#common';
import { weightOf } from '#protocol';
import type { ServicePolicy } from '../policy/service-policy.js';
import { type Endpoint, isSameEndpoint } from './endpoint.js';
import type { ChoiceOptions, Strategy } from './load-balancer.js';
import { rendezvous } from './rendezvous.js';

/**
 * When half or more of the instances are ejected, one stays ejected only if it is an outlier, whose failure rate is at
 * least this many times that of the best instance in rotation.
 */
const OUTLIER_RATIO = 4;

interface Rotation {
  readonly strategy: Strategy;
  /**
   * The instances that the strategy picks from. The list is cached until the instances or their ejections change, so
   * that a choice costs the same however many instances there are.
   */
  candidates: Endpoint[] | undefined;
}

/** The instances of one service that pass one metadata filter, and the choice between them. */
export class EndpointGroup {
  /** Whether at least as many instances are ejected for their failures as are still in rotation. */
  isHalfEjected: boolean = false;
  /**
   * The instances that this group uses although they are ejected for their failures, because the rest are not clearly
   * better.
   */
  spared: ReadonlySet<Endpoint> = new Set();
  private endpoints: Endpoint[] = [];
  private hints = new Set<string | undefined>();
  /**
   * The rotation for each `hint` value that calls have asked for. The key `undefined` serves the calls with no hint.
   */
  private readonly rotations = new Map<string | undefined, Rotation>();

  constructor(
    private readonly filter: Readonly<Record<string, string>>,
    private readonly policy: ServicePolicy,
    private readonly createStrategy: () => Strategy,
    private readonly random: Random,
  ) {}

  /** Takes over a new list of the service's instances, and keeps those that pass the filter. */
  follow(all: readonly Endpoint[]): void {
    const required = Object.entries(this.filter);
    const passing = all.filter(({ instance }) =>
      required.every(([key, value]) => instance.metadata[key] === value),
    );
    // Under the strategy `weighted`, instances with a weight of 0 are dropped here, so that they do not get retries
    // either, unless all have that weight.
    const isWeighted = this.policy.strategy === 'weighted';
    this.endpoints = isWeighted ? prefer(passing, ({ instance }) => weightOf(instance) > 0) : passing;
    this.hints = new Set(this.endpoints.map(({ instance }) => instance.metadata['hint']));
    for (const hint of this.rotations.keys()) {
      if (hint !== undefined && !this.hints.has(hint)) this.rotations.delete(hint);
    }
  }

  choose(now: number, options?: ChoiceOptions): ServiceInstance | undefined {
    if (this.endpoints.length === 0) return undefined;
    const wanted = options?.hint ?? this.policy.hint;
    const hint = wanted !== undefined && this.hints.has(wanted) ? wanted : undefined;
    if (options?.affinityKey !== undefined) {
      const candidates = this.nearest(this.untried(options.avoid), hint);
      return rendezvous(String(options.affinityKey), candidates, this.policy.strategy === 'weighted')
        .instance;
    }
    if (options?.avoid?.length) return this.chooseAnother(options.avoid, hint, now);

    let rotation = this.rotations.get(hint);
    if (!rotation) {
      rotation = { strategy: this.createStrategy(), candidates: undefined };
      this.rotations.set(hint, rotation);
    }
    rotation.candidates ??= this.best(this.endpoints, hint, now);
    return rotation.strategy.pick(rotation.candidates, now).instance;
  }

  /**
   * Works out again which instances are in use. Call it whenever an ejection has begun or ended. `justEjected` is the
   * instance that has just been ejected for its failures, if that was the change.
   */
  review(now: number, justEjected?: Endpoint): void {
    this.spareAllButOutliers(now, justEjected);
    for (const rotation of this.rotations.values()) rotation.candidates = undefined;
  }

  /**
   * Chooses the instance for a retry, at random. Retries bypass the strategy, because if they used up turns, the turn
   * could come back to the failing instance for every first attempt.
   */
  private chooseAnother(
    avoid: readonly ServiceInstance[],
    hint: string | undefined,
    now: number,
  ): ServiceInstance {
    const inRotation = prefer(this.untried(avoid), (endpoint) => !endpoint.isEjected(now));
    const candidates = this.best(inRotation, hint, now);
    return (candidates[Math.floor(this.random() * candidates.length)] as Endpoint).instance;
  }

  private untried(avoid: readonly ServiceInstance[] = []): Endpoint[] {
    if (avoid.length === 0) return this.endpoints;
    return prefer(this.endpoints, ({ instance }) => !avoid.some((tried) => isSameEndpoint(tried, instance)));
  }

  /**
   * Returns the instances that are in rotation, narrowed to those with the metadata `hint` and in the preferred zone,
   * where any match. If all are out of rotation, those that only seem frozen are preferred to those that are known to
   * fail.
   */
  private best(endpoints: Endpoint[], hint: string | undefined, now: number): Endpoint[] {
    const isSpared = (endpoint: Endpoint): boolean => this.spared.has(endpoint) && endpoint.isFailing(now);
    const notFailing = prefer(endpoints, (endpoint) => isSpared(endpoint) || !endpoint.isFailing(now));
    return this.nearest(
      prefer(notFailing, (endpoint) => (isSpared(endpoint) ? !endpoint.isBlocked : !endpoint.isOut(now))),
      hint,
    );
  }

  /** Narrows the instances to those with the hint, and then to those in the preferred zone, wherever any match. */
  private nearest(best: Endpoint[], hint: string | undefined): Endpoint[] {
    const zone = this.policy.preferredZone?.toLowerCase();
    if (hint !== undefined) best = prefer(best, ({ instance }) => instance.metadata['hint'] === hint);
    if (zone !== undefined) best = prefer(best, ({ instance }) => instance.zone?.toLowerCase() === zone);
    return best;
  }

  /**
   * Decides which ejected instances are used anyway. If half or more are failing, the fault probably lies in something
   * that they share, and keeping them out would only overload the rest. Then only the outliers stay ejected.
   */
  private spareAllButOutliers(now: number, justEjected: Endpoint | undefined): void {
    const failing = this.endpoints.filter((endpoint) => endpoint.isFailing(now));
    const inRotation = this.endpoints.filter((endpoint) => !endpoint.isEjected(now));
    this.isHalfEjected = failing.length > 0 && failing.length >= inRotation.length;
    // If no instance is in rotation, it matters why the last one left. If it left for its failures, the failing
    // instances are used again, since the others may never answer. If it only seems frozen, the ejections stay as they
    // are.
    const areOnlySuspectsLeft = inRotation.length === 0 && failing.length < this.endpoints.length;
    if (areOnlySuspectsLeft && !failing.some((endpoint) => endpoint === justEjected)) return;
    const bestRate = inRotation.reduce((best, { failureRate }) => Math.min(best, failureRate), Infinity);
    this.spared = new Set(
      this.isHalfEjected ? failing.filter(({ failureRate }) => failureRate < OUTLIER_RATIO * bestRate) : [],
    );
  }
}

/** Returns the items that pass the test, or all the items if none does. */
function prefer<T>(all: T[], test: (item: T) => boolean): T[] {
  const passing = all.filter(test);
  return passing.length > 0 ? passing : all;
}
