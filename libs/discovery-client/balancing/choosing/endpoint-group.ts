import type { ServiceInstance } from '#eureka-client';
import type { Random } from '#common';
import { weightOf } from '#protocol';
import type { ServicePolicy } from '../policy/service-policy.js';
import { type Endpoint, isSameEndpoint } from './endpoint.js';
import type { ChoiceOptions, Strategy } from './load-balancer.js';
import { rendezvous } from './rendezvous.js';

/** An outlier fails this many times as often as the best instance that is not ejected for its failures. */
const OUTLIER_RATIO = 4;

interface Rotation {
  readonly strategy: Strategy;
  /** Worked out on the first choice after a change, so that other choices cost the same at any size. */
  candidates: Endpoint[] | undefined;
}

/** The instances of one service that pass one metadata filter, and the choice between them. */
export class EndpointGroup {
  isHalfEjected: boolean = false;
  private endpoints: Endpoint[] = [];
  private hints = new Set<string | undefined>();
  /** One for each hint in use, and one under `undefined` for calls without. */
  private readonly rotations = new Map<string | undefined, Rotation>();

  constructor(
    private readonly filter: Readonly<Record<string, string>>,
    private readonly policy: ServicePolicy,
    private readonly createStrategy: () => Strategy,
    private readonly random: Random,
  ) {}

  follow(all: readonly Endpoint[]): void {
    const required = Object.entries(this.filter);
    const passing = all.filter(({ instance }) =>
      required.every(([key, value]) => instance.metadata[key] === value),
    );
    // Not even a retry goes to an instance with no weight.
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

  /** Call it when an ejection has changed. */
  review(now: number): void {
    this.keepOnlyOutliers(now);
    for (const rotation of this.rotations.values()) rotation.candidates = undefined;
  }

  /** Retries bypass the strategy: were they to take turns, a failing instance would get every first attempt. */
  private chooseAnother(
    avoid: readonly ServiceInstance[],
    hint: string | undefined,
    now: number,
  ): ServiceInstance {
    const candidates = this.best(this.untried(avoid), hint, now);
    return (candidates[Math.floor(this.random() * candidates.length)] as Endpoint).instance;
  }

  private untried(avoid: readonly ServiceInstance[] = []): Endpoint[] {
    if (avoid.length === 0) return this.endpoints;
    return prefer(this.endpoints, ({ instance }) => !avoid.some((tried) => isSameEndpoint(tried, instance)));
  }

  /** When all are out, an instance that is only suspected is better than one that is known to fail. */
  private best(endpoints: Endpoint[], hint: string | undefined, now: number): Endpoint[] {
    const notFailing = prefer(endpoints, (endpoint) => !endpoint.isFailing(now));
    return this.nearest(
      prefer(notFailing, (endpoint) => !endpoint.isOut(now)),
      hint,
    );
  }

  private nearest(best: Endpoint[], hint: string | undefined): Endpoint[] {
    const zone = this.policy.preferredZone?.toLowerCase();
    if (hint !== undefined) best = prefer(best, ({ instance }) => instance.metadata['hint'] === hint);
    if (zone !== undefined) best = prefer(best, ({ instance }) => instance.zone?.toLowerCase() === zone);
    return best;
  }

  /** When all fail the fault lies elsewhere, and keeping half of them out would only overload the rest. */
  private keepOnlyOutliers(now: number): void {
    const failing: Endpoint[] = [];
    let bestRate = Infinity;
    for (const endpoint of this.endpoints) {
      if (endpoint.isFailing(now)) failing.push(endpoint);
      else bestRate = Math.min(bestRate, endpoint.failureRate);
    }
    this.isHalfEjected = failing.length > 0 && 2 * failing.length >= this.endpoints.length;
    if (!this.isHalfEjected && bestRate < Infinity) return;
    for (const endpoint of failing) {
      if (endpoint.failureRate >= OUTLIER_RATIO * bestRate) continue;
      endpoint.ejection.reset();
      endpoint.returnReason = 'the other instances do no better';
    }
  }
}

function prefer<T>(all: T[], test: (item: T) => boolean): T[] {
  const passing = all.filter(test);
  return passing.length > 0 ? passing : all;
}
