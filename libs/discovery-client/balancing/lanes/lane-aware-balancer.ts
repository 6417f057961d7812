import type { ServiceInstance } from '#eureka-client';
import { nameInLane } from '#protocol';
import type { ChoiceOptions } from '../choosing/load-balancer.js';
import { PooledLoadBalancer } from '../choosing/pooled-load-balancer.js';
import { portFor } from '../choosing/ports.js';
import type { Lanes } from './lanes.js';

/** The default load balancer, extended so that an app which calls `choose` by itself follows lanes too. */
export class LaneAwareBalancer extends PooledLoadBalancer {
  constructor(
    private readonly lanes: Lanes,
    ...parts: ConstructorParameters<typeof PooledLoadBalancer>
  ) {
    super(...parts);
  }

  override choose(service: string, options?: ChoiceOptions): ServiceInstance {
    const { lanes } = this;
    const lane = lanes.context.laneOf(options);
    const chosen = lane === undefined ? undefined : lanes.choose(service, lane, options);
    if (!lane || !chosen) return super.choose(service, options);
    // The app makes this call by itself, so only a probe can show that the instance has gone.
    lanes.absences.check(nameInLane(service, lane), chosen, portFor(chosen, options), false);
    return chosen;
  }
}
