import type { ServiceInstance } from '#eureka-client';
import type { EjectionPolicy } from '../policy/service-policy.js';
import { Ejection } from './ejection.js';
import { PeakEwma } from './peak-ewma.js';
import type { Candidate } from './load-balancer.js';

/** What this caller has learnt about one instance. It outlives changes to the instance's metadata. */
export class Endpoint implements Candidate {
  inFlight = 0;
  readonly latency = new PeakEwma();
  readonly ejection: Ejection;

  constructor(
    public instance: ServiceInstance,
    policy: EjectionPolicy,
  ) {
    this.ejection = new Ejection(policy);
  }
}

export function isSameEndpoint(a: ServiceInstance, b: ServiceInstance): boolean {
  return a.instanceId === b.instanceId && a.uri === b.uri;
}

export function endpointKey(instance: ServiceInstance): string {
  return `${instance.uri} ${instance.instanceId}`;
}
