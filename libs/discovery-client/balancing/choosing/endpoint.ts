import type { ServiceInstance } from '#eureka-client';
import type { EjectionPolicy } from '../policy/service-policy.js';
import { Ejection } from './ejection.js';
import { PeakEwma } from './peak-ewma.js';
import type { Candidate } from './load-balancer.js';

/** Of the latest attempt, in a moving average. */
const RATE_WEIGHT = 0.05;

/** What this caller has learnt about one instance. It outlives changes to the instance's metadata. */
export class Endpoint implements Candidate {
  inFlight = 0;
  errorRate = 0;
  /** The share of its recent attempts that count towards ejection. */
  failureRate = 0;
  /** The hash of its id, once a call has had an affinity key. */
  seed: number | undefined = undefined;
  /** Whether a probe has found that its process or its machine does not react. */
  isBlocked: boolean = false;
  /** Why it last left the rotation, and what brings it back, as clauses for the log. */
  ejectionReason: string = '';
  returnReason: string = '';
  /** Whether it was out of rotation at the last review. */
  wasOut: boolean = false;
  readonly latency = new PeakEwma();
  readonly ejection: Ejection;

  constructor(
    public instance: ServiceInstance,
    policy: EjectionPolicy,
  ) {
    this.ejection = new Ejection(policy);
  }

  isOut(now: number): boolean {
    return this.isBlocked || this.ejection.isActive(now);
  }

  /** Whether a call to it may never be answered. A silent instance stays so between its trial calls. */
  get isSuspected(): boolean {
    return this.isBlocked || this.ejection.cause === 'silence';
  }

  isEjected(now: number): boolean {
    return this.isSuspected || this.isFailing(now);
  }

  isFailing(now: number): boolean {
    return this.ejection.cause === 'failures' && this.ejection.isActive(now);
  }

  count(isError: boolean, isFailure: boolean): void {
    this.errorRate += RATE_WEIGHT * (Number(isError) - this.errorRate);
    this.failureRate += RATE_WEIGHT * (Number(isFailure) - this.failureRate);
  }
}

export function isSameEndpoint(a: ServiceInstance, b: ServiceInstance): boolean {
  return a.instanceId === b.instanceId && a.uri === b.uri;
}

export function endpointKey(instance: ServiceInstance): string {
  return `${instance.uri} ${instance.instanceId}`;
}
