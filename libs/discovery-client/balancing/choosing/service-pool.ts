import type { ServiceInstance } from '#eureka-client';
import type { Random } from '#common';
import type { ServicePolicy } from '../policy/service-policy.js';
import { weightOf } from './built-in-strategies.js';
import { Endpoint, endpointKey, isSameEndpoint } from './endpoint.js';
import type { ChoiceOptions, Strategy } from './load-balancer.js';
import { rendezvous } from './rendezvous.js';

/** An outlier fails this many times as often as the best instance in rotation. */
const OUTLIER_RATIO = 4;

interface Rotation {
  readonly strategy: Strategy;
  /** Worked out on the first choice after a change, so that other choices cost the same at any size. */
  candidates: Endpoint[] | undefined;
}

/** The instances of one service that pass its metadata filter, and which of them are in rotation. */
export class ServicePool {
  private instances: readonly ServiceInstance[] = [];
  private endpoints: Endpoint[] = [];
  private byKey = new Map<string, Endpoint>();
  private hints = new Set<string | undefined>();
  /** One for each hint in use, and one under `undefined` for calls without. */
  private readonly rotations = new Map<string | undefined, Rotation>();
  private nextReturnAt = Infinity;
  private isHalfEjected = false;

  constructor(
    readonly policy: ServicePolicy,
    private readonly createStrategy: () => Strategy,
    private readonly random: Random,
  ) {}

  follow(instances: readonly ServiceInstance[], now: number): void {
    if (instances === this.instances) return;
    this.instances = instances;
    const required = Object.entries(this.policy.metadata);
    const known = this.byKey;
    this.byKey = new Map();
    const passing = instances.filter(({ metadata }) =>
      required.every(([key, value]) => metadata[key] === value),
    );
    // Not even a retry goes to an instance with no weight.
    const isWeighted = this.policy.strategy === 'weighted';
    for (const instance of isWeighted ? prefer(passing, (each) => weightOf(each) > 0) : passing) {
      const key = endpointKey(instance);
      const endpoint = known.get(key) ?? new Endpoint(instance, this.policy.ejection);
      endpoint.instance = instance;
      this.byKey.set(key, endpoint);
    }
    // A fixed order keeps the turns even when the registry lists the same instances in another order.
    this.endpoints = [...this.byKey.keys()].sort().map((key) => this.byKey.get(key) as Endpoint);
    this.hints = new Set(this.endpoints.map(({ instance }) => instance.metadata['hint']));
    for (const hint of this.rotations.keys()) {
      if (hint !== undefined && !this.hints.has(hint)) this.rotations.delete(hint);
    }
    this.review(now);
  }

  choose(now: number, options?: ChoiceOptions): ServiceInstance | undefined {
    if (this.endpoints.length === 0) return undefined;
    if (now >= this.nextReturnAt) this.review(now);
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

  find(instance: ServiceInstance): Endpoint | undefined {
    return this.byKey.get(endpointKey(instance));
  }

  /** Tells whether the failure took the instance out of rotation. */
  failed(endpoint: Endpoint, now: number): boolean {
    const ejects = endpoint.ejection.failed(now);
    if (ejects || this.isHalfEjected) this.review(now);
    return ejects && endpoint.ejection.isActive(now);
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

  private best(endpoints: Endpoint[], hint: string | undefined, now: number): Endpoint[] {
    return this.nearest(
      prefer(endpoints, ({ ejection }) => !ejection.isActive(now)),
      hint,
    );
  }

  private nearest(best: Endpoint[], hint: string | undefined): Endpoint[] {
    const zone = this.policy.preferredZone?.toLowerCase();
    if (hint !== undefined) best = prefer(best, ({ instance }) => instance.metadata['hint'] === hint);
    if (zone !== undefined) best = prefer(best, ({ instance }) => instance.zone?.toLowerCase() === zone);
    return best;
  }

  /** Call it when an ejection has changed. */
  review(now: number): void {
    this.keepOnlyOutliers(now);
    this.nextReturnAt = Infinity;
    for (const { ejection } of this.endpoints) {
      if (ejection.isActive(now)) this.nextReturnAt = Math.min(this.nextReturnAt, ejection.until);
    }
    for (const rotation of this.rotations.values()) rotation.candidates = undefined;
  }

  /** When all fail the fault lies elsewhere, and keeping half of them out would only overload the rest. */
  private keepOnlyOutliers(now: number): void {
    const failing: Endpoint[] = [];
    let bestRate = Infinity;
    for (const endpoint of this.endpoints) {
      if (!endpoint.ejection.isActive(now)) bestRate = Math.min(bestRate, endpoint.failureRate);
      else if (endpoint.ejection.cause === 'failures') failing.push(endpoint);
    }
    this.isHalfEjected = 2 * failing.length >= this.endpoints.length;
    if (!this.isHalfEjected && bestRate < Infinity) return;
    for (const { ejection, failureRate } of failing)
      if (failureRate < OUTLIER_RATIO * bestRate) ejection.reset();
  }
}

function prefer<T>(all: T[], test: (item: T) => boolean): T[] {
  const passing = all.filter(test);
  return passing.length > 0 ? passing : all;
}
