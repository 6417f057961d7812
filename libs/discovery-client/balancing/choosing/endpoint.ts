import type { ServiceInstance } from '#eureka-client';
import type { EjectionPolicy } from '../policy/service-policy.js';
import { Ejection } from './ejection.js';
import { PeakEwma } from './peak-ewma.js';
import type { Candidate } from './load-balancer.js';

/** The weight of the latest attempt in the moving averages `errorRate` and `failureRate`. */
const RATE_WEIGHT = 0.05;

/** What this app has learnt about one instance from calling it. It is kept when the instance's metadata changes. */
export class Endpoint implements Candidate {
  inFlight = 0;
  errorRate = 0;
  /** The share of the instance's recent attempts that were failures: a 5xx, a connection error or a timeout. */
  failureRate = 0;
  /**
   * The hash of the instance's id, with which `rendezvous` maps affinity keys to instances. It is computed when the
   * first call with an affinity key needs it.
   */
  seed: number | undefined = undefined;
  /** Whether a probe has found that the instance's process or its machine does not react. */
  isBlocked: boolean = false;
  /** Why the instance last left the rotation. This and `returnReason` are clauses that complete a line in the log. */
  ejectionReason: string = '';
  returnReason: string = '';
  /** Whether the instance was out of rotation when its pool last checked, so that the pool logs only a change. */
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

  /**
   * Whether the instance seems frozen, so that a call to it may never be answered. For an instance that was ejected for
   * answering nothing, this stays true until it answers.
   */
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
