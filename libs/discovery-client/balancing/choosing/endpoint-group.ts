import type { ServiceInstance } from '#eureka-client';
import type { Random } from '#common';
import { weightOf } from '#protocol';
import type { ServicePolicy } from '../policy/service-policy.js';
import { type Endpoint, isSameEndpoint } from './endpoint.js';
import type { ChoiceOptions, Strategy } from './load-balancer.js';
import { rendezvous } from './rendezvous.js';

/** An outlier fails this many times as often as the best instance that is in rotation. */
const OUTLIER_RATIO = 4;

interface Rotation {
  readonly strategy: Strategy;
  /** Worked out on the first choice after a change, so that other choices cost the same at any size. */
  candidates: Endpoint[] | undefined;
}

/** The instances of one service that pass one metadata filter, and the choice between them. */
export class EndpointGroup {
  isHalfEjected: boolean = false;
  /** The instances that this group uses although their failures have ejected them, since its others do no better. */
  spared: ReadonlySet<Endpoint> = new Set();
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

  /** Call it when an ejection has changed. `justEjected` is the instance whose failures made the change, if any. */
  review(now: number, justEjected?: Endpoint): void {
    this.spareAllButOutliers(now, justEjected);
    for (const rotation of this.rotations.values()) rotation.candidates = undefined;
  }

  /** Retries bypass the strategy: were they to take turns, a failing instance would get every first attempt. */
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

  /** When all are out, an instance that is only suspected is better than one that is known to fail. */
  private best(endpoints: Endpoint[], hint: string | undefined, now: number): Endpoint[] {
    const isSpared = (endpoint: Endpoint): boolean => this.spared.has(endpoint) && endpoint.isFailing(now);
    const notFailing = prefer(endpoints, (endpoint) => isSpared(endpoint) || !endpoint.isFailing(now));
    return this.nearest(
      prefer(notFailing, (endpoint) => (isSpared(endpoint) ? !endpoint.isBlocked : !endpoint.isOut(now))),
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
  private spareAllButOutliers(now: number, justEjected: Endpoint | undefined): void {
    const failing = this.endpoints.filter((endpoint) => endpoint.isFailing(now));
    const inRotation = this.endpoints.filter((endpoint) => !endpoint.isEjected(now));
    this.isHalfEjected = failing.length > 0 && failing.length >= inRotation.length;
    // With nobody in rotation, it matters which instance left last. If it left for its failures, the failing ones
    // are used again, since the others may never answer. If it only seems blocked or hung, the ejections stand.
    const areOnlySuspectsLeft = inRotation.length === 0 && failing.length < this.endpoints.length;
    if (areOnlySuspectsLeft && !failing.some((endpoint) => endpoint === justEjected)) return;
    const bestRate = inRotation.reduce((best, { failureRate }) => Math.min(best, failureRate), Infinity);
    this.spared = new Set(
      this.isHalfEjected ? failing.filter(({ failureRate }) => failureRate < OUTLIER_RATIO * bestRate) : [],
    );
  }
}

function prefer<T>(all: T[], test: (item: T) => boolean): T[] {
  const passing = all.filter(test);
  return passing.length > 0 ? passing : all;
}
