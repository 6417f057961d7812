import { hash } from 'node:crypto';
import type { DiscoveryClient, ServiceInstance } from '#eureka-client';
import { nameInLane } from '#protocol';
import { hasMetadata, isSameEndpoint } from '../choosing/endpoint.js';
import type { ChoiceOptions } from '../choosing/load-balancer.js';
import { portFor } from '../choosing/ports.js';
import type { Absences } from './absences.js';
import type { LaneContext } from './lane-context.js';

/**
 * Chooses among the instances that a service has in a lane. They take turns, and are never ejected for failing or for
 * being slow. Nothing is stored under the name of a lane, since any sender of a request can make one up.
 */
export class Lanes {
  /** How many choices have been made from each list of instances. */
  private readonly turns = new WeakMap<readonly ServiceInstance[], number>();

  constructor(
    readonly context: LaneContext,
    readonly absences: Absences,
    private readonly discovery: DiscoveryClient,
  ) {}

  instancesOf(service: string, lane: string): ServiceInstance[] {
    return this.discovery.getInstances(nameInLane(service, lane));
  }

  /** Returns an instance of the lane that fits the options, or `undefined` if the ordinary instances must serve. */
  choose(service: string, lane: string, options: ChoiceOptions = {}): ServiceInstance | undefined {
    const listed = this.instancesOf(service, lane);
    const { avoid = [], affinityKey, metadata } = options;
    const usable = listed.filter(
      (instance) =>
        instance.status === 'UP' &&
        portFor(instance, options) > 0 &&
        !this.absences.has(instance) &&
        !avoid.some((other) => isSameEndpoint(other, instance)) &&
        hasMetadata(instance, metadata ?? {}),
    );
    if (usable.length <= 1) return usable[0];
    if (affinityKey !== undefined) {
      const scoreOf = ({ instanceId }: ServiceInstance): string =>
        hash('sha256', `${affinityKey} ${instanceId}`);
      return usable.reduce((best, instance) => (scoreOf(instance) > scoreOf(best) ? instance : best));
    }
    const turn = this.turns.get(listed) ?? 0;
    this.turns.set(listed, turn + 1);
    return usable[turn % usable.length];
  }
}
