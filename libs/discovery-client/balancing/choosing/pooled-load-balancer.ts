import type { DiscoveryClient, ServiceInstance } from '#eureka-client';
import { type Clock, type Log, LogRateLimiter, type Random } from '#common';
import { printable } from '#protocol';
import type { BalancingMetrics } from '../policy/balancing-metrics.js';
import { PerService, type ServicePolicies } from '../policy/service-policy.js';
import { type Endpoint, hasMetadata, isSameEndpoint } from './endpoint.js';
import {
  type AttemptAnswer,
  type AttemptOutcome,
  type ChoiceOptions,
  isSuccessStatus,
  LoadBalancer,
  type Standing,
  type StrategyFactory,
} from './load-balancer.js';
import { diagnosisOf, NoInstancesError, type Unmatched } from './no-instances.error.js';
import { portFor } from './ports.js';
import { ServicePool } from './service-pool.js';
import { withoutHeld } from './split-shares.js';

const WARNING_INTERVAL_MS = 60_000;
const LINES_AT_ONCE = 200;
const LINES_PER_SECOND = 2;

/**
 * The default load balancer. It needs no timer and no subscription, because each choice checks whether the service's
 * instances have changed and whether an ejection has ended.
 */
export class PooledLoadBalancer extends LoadBalancer {
  private readonly pools: PerService<ServicePool>;
  private readonly warnings = new PerService(() => ({ nextAt: -Infinity }));
  private readonly logLimiter: LogRateLimiter;

  constructor(
    private readonly discovery: DiscoveryClient,
    policies: ServicePolicies,
    strategies: StrategyFactory,
    private readonly metrics: BalancingMetrics,
    private readonly clock: Clock,
    random: Random,
    private readonly log?: Log,
  ) {
    super();
    this.logLimiter = new LogRateLimiter(clock, LINES_AT_ONCE, LINES_PER_SECOND);
    this.pools = new PerService((service) => {
      const policy = policies.of(service);
      return new ServicePool(
        policy,
        () => strategies.create(policy.strategy, service),
        clock,
        random,
        (endpoint) => this.rotationChanged(service, endpoint),
      );
    });
  }

  choose(service: string, options?: ChoiceOptions): ServiceInstance {
    const instances = this.discovery.getInstances(service);
    if (instances.length === 0) throw this.noInstances(service, options);
    const pool = this.pools.of(service);
    const now = this.clock.monotonicMs();
    pool.follow(instances, now);
    const chosen = pool.choose(now, options);
    if (!chosen) throw this.noInstances(service, options, { ...pool.policy.metadata, ...options?.metadata });
    if (portFor(chosen, options) > 0) return chosen;

    const portless = instances.filter((instance) => !(portFor(instance, options) > 0));
    // The chosen instance has no port, so choose again and avoid all that have none. If the call has already tried the
    // rest, the pool could return any instance, so a second round avoids only those with no port.
    for (const avoid of [[...portless, ...(options?.avoid ?? [])], portless]) {
      const other = pool.choose(now, { ...options, avoid });
      if (other && portFor(other, options) > 0) return other;
    }
    throw this.noInstances(service, options, 'port');
  }

  override track(
    service: string,
    instance: ServiceInstance,
    isTimed: boolean = true,
  ): (outcome: AttemptOutcome, answer?: AttemptAnswer) => void {
    const pool = this.pools.of(service);
    const endpoint = pool.find(instance);
    if (!endpoint) return super.track(service, instance);
    const startedAt = this.clock.monotonicMs();
    let ended = false;
    if (isTimed) {
      endpoint.inFlight++;
      endpoint.latency.started();
      if (endpoint.ejection.started(startedAt)) pool.review(startedAt);
    }
    return (outcome, answer) => {
      if (ended) return;
      ended = true;
      const now = this.clock.monotonicMs();
      const elapsedMs = now - startedAt;
      const isSuccess = outcome === 'succeeded' && isSuccessStatus(answer?.status);
      if (isTimed) endpoint.inFlight--;
      // The time of an attempt that did not succeed is recorded only if it is above the estimate, so that an instance
      // which fails fast does not look quick.
      if (isTimed && (isSuccess || elapsedMs > (endpoint.latency.read(now) ?? 0)))
        endpoint.latency.record(elapsedMs, now);
      if (outcome === 'abandoned') return;
      endpoint.count(!isSuccess, outcome === 'failed');
      if (outcome === 'succeeded' || answer !== undefined) pool.answered(endpoint, now);
      if (outcome === 'succeeded') endpoint.ejection.succeeded(now);
      else pool.failed(endpoint, answer, now);
    };
  }

  override markUnresponsive(
    service: string,
    instance: ServiceInstance,
    cause: string = 'it does not answer',
  ): void {
    this.pools.of(service).wentSilent(instance, cause, this.clock.monotonicMs());
  }

  override markBlocked(service: string, instance: ServiceInstance, cause: string | undefined): void {
    const pool = this.pools.of(service);
    const now = this.clock.monotonicMs();
    // This is also called to unblock an instance that has left the registry. The pool is updated first, so that such an
    // instance is not logged as being back in rotation.
    pool.follow(this.discovery.getInstances(service), now);
    pool.setBlocked(instance, cause, now);
  }

  /** @internal */
  override standingOf(service: string, instance: ServiceInstance): Standing {
    const endpoint = this.pools.of(service).find(instance);
    if (endpoint?.isSuspected) return 'suspected';
    return !endpoint || endpoint.isFailing(this.clock.monotonicMs()) ? 'out' : 'in-rotation';
  }

  /** @internal */
  override isHeld(service: string, instance: ServiceInstance): boolean {
    return this.heldOf(service).some((held) => isSameEndpoint(held, instance));
  }

  private rotationChanged(
    service: string,
    { instance, wasOut, ejectionReason, returnReason }: Endpoint,
  ): void {
    if (wasOut) this.metrics.of(service).ejections++;
    if (!this.log || !this.logLimiter.take()) return;
    const skipped = this.logLimiter.collectRefused();
    const change = wasOut ? `is ejected: ${ejectionReason}` : `is back in rotation: ${returnReason}`;
    const place = instance.port > 0 ? instance.uri : instance.host;
    const line = printable(
      `Instance ${instance.instanceId} of "${service}" at ${place} ${change}.` +
        (skipped > 0 ? ` ${skipped} more such changes were not logged.` : ''),
    );
    if (wasOut) this.log.warn(line);
    else this.log.log(line);
  }

  private heldOf(service: string): ServiceInstance[] {
    const listed = this.discovery.getInstances(service);
    const open = new Set(withoutHeld(listed));
    return [...listed.filter((it) => !open.has(it)), ...(this.discovery.getHeldInstances?.(service) ?? [])];
  }

  /** Whether the service has an instance that could take the call if its split gave that instance a share. */
  private isHeldBack(service: string, options: ChoiceOptions | undefined): boolean {
    const held = this.heldOf(service);
    if (held.length === 0) return false;
    const filter = { ...this.pools.of(service).policy.metadata, ...options?.metadata };
    return held.some((instance) => hasMetadata(instance, filter) && portFor(instance, options) > 0);
  }

  private noInstances(
    service: string,
    options: ChoiceOptions | undefined,
    lack?: Unmatched,
  ): NoInstancesError {
    const { discovery } = this;
    const unmatched = this.isHeldBack(service, options) ? 'split' : lack;
    const error = new NoInstancesError(service, discovery.getServices(), discovery.lastError, unmatched);
    // The full diagnosis is logged here, at most once a minute for each service. Nest does not log an HttpException,
    // and the error's own message leaves out the details, since it may be shown to the public.
    const warning = this.warnings.of(service);
    const now = this.clock.monotonicMs();
    if (now >= warning.nextAt) {
      warning.nextAt = now + WARNING_INTERVAL_MS;
      this.log?.warn(diagnosisOf(service, error.knownServices, error.registryError, unmatched));
    }
    return error;
  }
}
