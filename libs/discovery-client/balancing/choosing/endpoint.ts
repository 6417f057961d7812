import type { ServiceInstance } from '#eureka-client';
import type { Clock } from '#common';
import { type Share, shareOf, SLOW_START_LABEL, slowStartOf } from '#protocol';
import type { EjectionPolicy } from '../policy/service-policy.js';
import { Ejection } from './ejection.js';
import { PeakEwma } from './peak-ewma.js';
import type { Candidate } from './load-balancer.js';

/** The weight of the latest attempt in the moving averages `errorRate` and `failureRate`. */
const RATE_WEIGHT = 0.05;
/** The part of a normal instance's calls that an instance gets when its slow start begins. */
const FIRST_WARMTH = 0.1;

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
  /** The instance's place in its service's split, if it has one. */
  share: Share | undefined = undefined;
  /** The time at which the instance's slow start ends, on the monotonic clock. */
  warmAt: number = -Infinity;
  slowStartMs: number = 0;
  private slowStartLabel: string | undefined = undefined;

  constructor(
    public instance: ServiceInstance,
    policy: EjectionPolicy,
  ) {
    this.ejection = new Ejection(policy);
  }

  /** Takes over the instance's current listing. */
  follow(instance: ServiceInstance, clock: Clock): void {
    this.instance = instance;
    this.share = shareOf(instance);
    if (instance.metadata[SLOW_START_LABEL] === this.slowStartLabel) return;
    this.slowStartLabel = instance.metadata[SLOW_START_LABEL];
    const slowStart = slowStartOf(instance);
    this.slowStartMs = slowStart?.durationMs ?? 0;
    // A slow start that seems to begin in the future begins now, so that a clock which is wrong cannot prolong it.
    this.warmAt = slowStart
      ? clock.monotonicMs() + slowStart.durationMs - Math.max(0, clock.wallMs() - slowStart.upAt)
      : -Infinity;
  }

  /** Returns the part of a normal instance's calls that this one should get, from 0.1 to 1 in steps of 0.01. */
  warmth(now: number): number {
    if (now >= this.warmAt) return 1;
    const rest = Math.min(1, (this.warmAt - now) / this.slowStartMs);
    return Math.round(100 * (1 - (1 - FIRST_WARMTH) * rest)) / 100;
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

export function hasMetadata(
  { metadata }: ServiceInstance,
  filter: Readonly<Record<string, string>>,
): boolean {
  return Object.entries(filter).every(([key, value]) => metadata[key] === value);
}

export function endpointKey(instance: ServiceInstance): string {
  return `${instance.uri} ${instance.instanceId}`;
}
