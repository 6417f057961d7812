import type { ServiceInstance } from '#eureka-client';
import type { Random } from '#common';
import type { ServicePolicy } from '../policy/service-policy.js';
import type { Endpoint } from './endpoint.js';
import { prefer } from './lists.js';
import type { Strategy } from './load-balancer.js';
import { SlowStartRamp } from './slow-start-ramp.js';

interface Rotation {
  readonly strategy: Strategy;
  /**
   * The instances that the strategy picks from. The list is cached until the instances or their ejections change, so
   * that a choice costs the same however many instances there are.
   */
  candidates: readonly Endpoint[];
  /** The usable instances from which `candidates` was made. */
  usable: readonly Endpoint[] | undefined;
  /** The time at which the last slow start among the candidates ends, on the monotonic clock. */
  warmAt: number;
  ramp: SlowStartRamp | undefined;
}

/** Keeps the turns within one group of a split, or among all instances if the service has no split. */
export class EndpointGroup {
  private hints = new Set<string | undefined>();
  /**
   * The rotation for each `hint` value that calls have asked for. The key `undefined` serves the calls with no hint.
   */
  private readonly rotations = new Map<string | undefined, Rotation>();

  constructor(
    private readonly policy: ServicePolicy,
    private readonly createStrategy: () => Strategy,
    private readonly random: Random,
  ) {}

  /** Takes over a new list of the group's instances. */
  follow(members: readonly Endpoint[]): void {
    this.hints = new Set(members.map(({ instance }) => instance.metadata['hint']));
    for (const hint of this.rotations.keys()) {
      if (hint !== undefined && !this.hints.has(hint)) this.rotations.delete(hint);
    }
  }

  /** Picks one of the group's `usable` instances. Pass the same array until those instances change. */
  pick(usable: readonly Endpoint[], wanted: string | undefined, now: number): ServiceInstance {
    const hint = wanted !== undefined && this.hints.has(wanted) ? wanted : undefined;
    const rotation = this.rotations.get(hint) ?? this.addRotation(hint);
    if (rotation.usable !== usable) {
      rotation.usable = usable;
      rotation.candidates = nearest(usable, hint, this.policy);
      rotation.warmAt = rotation.candidates.reduce((last, { warmAt }) => Math.max(last, warmAt), -Infinity);
      if (now >= rotation.warmAt) rotation.ramp = undefined;
    }
    const picked = rotation.strategy.pick(rotation.candidates, now);
    if (now >= rotation.warmAt) return picked.instance;
    rotation.ramp ??= new SlowStartRamp(
      this.createStrategy,
      this.policy.strategy === 'weighted',
      this.random,
    );
    return rotation.ramp.limit(picked, rotation.candidates, now).instance;
  }

  private addRotation(hint: string | undefined): Rotation {
    const strategy = this.createStrategy();
    const rotation = { strategy, candidates: [], usable: undefined, warmAt: -Infinity, ramp: undefined };
    this.rotations.set(hint, rotation);
    return rotation;
  }
}

/** Narrows the instances to those with the hint, and then to those in the preferred zone, wherever any match. */
export function nearest(
  endpoints: readonly Endpoint[],
  hint: string | undefined,
  { preferredZone }: ServicePolicy,
): readonly Endpoint[] {
  const zone = preferredZone?.toLowerCase();
  let best = endpoints;
  if (hint !== undefined) best = prefer(best, ({ instance }) => instance.metadata['hint'] === hint);
  if (zone !== undefined) best = prefer(best, ({ instance }) => instance.zone?.toLowerCase() === zone);
  return best;
}
