import type { ServiceInstance } from '#eureka-client';
import type { Clock, Random } from '#common';
import type { ServicePolicy } from '../policy/service-policy.js';
import { Endpoint, endpointKey } from './endpoint.js';
import { FilteredEndpoints } from './filtered-endpoints.js';
import type { AttemptAnswer, ChoiceOptions, Strategy } from './load-balancer.js';
import { withoutHeld } from './split-shares.js';

/**
 * The most `metadata` filters of single calls whose instances are cached. Beyond that the oldest filter is dropped,
 * which only resets whose turn it is among its instances.
 */
const MAX_FILTERS = 100;
const MAX_DELISTED = 1000;

/** The instances of one service, and which of them are in rotation. */
export class ServicePool {
  private instances: readonly ServiceInstance[] = [];
  private endpoints: Endpoint[] = [];
  private byKey = new Map<string, Endpoint>();
  /** The instances that pass the configured metadata filter. They serve every call that has no filter of its own. */
  private readonly configured: FilteredEndpoints;
  /** The instances for calls that have their own `metadata` filter, keyed by that filter as JSON. */
  private readonly filtered = new Map<string, FilteredEndpoints>();
  /**
   * The keys of the instances that left the registry while they were ejected, so that their return can be logged too.
   */
  private readonly delistedWhileEjected = new Set<string>();
  /** The time at which the next ejection ends, on the monotonic clock. */
  private nextReturnAt = Infinity;

  /** `onChange` is called for each instance that has left the rotation or has come back into it. */
  constructor(
    readonly policy: ServicePolicy,
    private readonly createStrategy: () => Strategy,
    private readonly clock: Clock,
    private readonly random: Random,
    private readonly onChange: (endpoint: Endpoint) => void,
  ) {
    this.configured = new FilteredEndpoints(policy.metadata, policy, createStrategy, random);
  }

  /** Takes over the current list of instances, and keeps what was learnt about those that were already known. */
  follow(instances: readonly ServiceInstance[], now: number): void {
    if (instances === this.instances) return;
    this.instances = instances;
    const known = this.byKey;
    this.byKey = new Map();
    for (const instance of withoutHeld(instances)) {
      const key = endpointKey(instance);
      const endpoint = known.get(key) ?? new Endpoint(instance, this.policy.ejection);
      endpoint.follow(instance, this.clock);
      if (this.delistedWhileEjected.delete(key)) {
        endpoint.wasOut = true;
        endpoint.returnReason = 'it is listed again';
      }
      this.byKey.set(key, endpoint);
    }
    for (const [key, { wasOut }] of known)
      if (wasOut && !this.byKey.has(key)) this.delistedWhileEjected.add(key);
    for (const key of this.delistedWhileEjected)
      if (this.delistedWhileEjected.size > MAX_DELISTED) this.delistedWhileEjected.delete(key);
    // The instances are sorted, so that their turns are not disturbed when the registry lists them in another order.
    this.endpoints = [...this.byKey.keys()].sort().map((key) => this.byKey.get(key) as Endpoint);
    for (const selection of this.selections()) selection.follow(this.endpoints);
    this.review(now);
  }

  choose(now: number, options?: ChoiceOptions): ServiceInstance | undefined {
    if (now >= this.nextReturnAt) this.review(now);
    return (options?.metadata ? this.selectionFor(options.metadata, now) : this.configured).choose(
      now,
      options,
    );
  }

  find(instance: ServiceInstance): Endpoint | undefined {
    return this.byKey.get(endpointKey(instance));
  }

  answered(endpoint: Endpoint, now: number): void {
    if (!endpoint.ejection.answered()) return;
    endpoint.returnReason = 'it answers again';
    this.review(now);
  }

  failed(endpoint: Endpoint, answer: AttemptAnswer | undefined, now: number): void {
    const ejects = endpoint.ejection.failed(now, answer?.retryAfterMs);
    if (ejects) {
      const last = answer
        ? `status ${answer.statusName ?? answer.status}`
        : 'a connection error or a timeout';
      endpoint.ejectionReason = `its calls keep failing, the last with ${last}`;
      endpoint.returnReason = `its ejection of ${Math.round(endpoint.ejection.until - now)} ms is over`;
    }
    if (ejects) this.review(now, endpoint);
    else if (this.selections().some(({ isHalfEjected }) => isHalfEjected)) this.review(now);
  }

  wentSilent(instance: ServiceInstance, cause: string, now: number): void {
    const endpoint = this.find(instance);
    if (!endpoint?.ejection.wentSilent(now)) return;
    endpoint.ejectionReason = cause;
    this.review(now);
  }

  setBlocked(instance: ServiceInstance, cause: string | undefined, now: number): void {
    const endpoint = this.find(instance);
    if (!endpoint || this.policy.ejection.failures === 0 || endpoint.isBlocked === (cause !== undefined))
      return;
    endpoint.isBlocked = cause !== undefined;
    if (cause !== undefined) endpoint.ejectionReason = cause;
    else if (!endpoint.isOut(now)) endpoint.returnReason = 'it no longer seems blocked';
    this.review(now);
  }

  /**
   * Works out again which instances are in rotation, and reports each change. Call it whenever an ejection has begun or
   * ended. `justEjected` is the instance that has just been ejected for its failures, if that was the change.
   */
  review(now: number, justEjected?: Endpoint): void {
    this.configured.review(now, justEjected);
    for (const endpoint of this.configured.spared) {
      endpoint.ejection.reset();
      endpoint.returnReason = 'the other instances do no better';
    }
    this.configured.spared = new Set();
    // A call with its own filter may use an ejected instance, but does not end its ejection, since other calls
    // have more instances to choose from.
    for (const selection of this.filtered.values()) selection.review(now, justEjected);
    this.nextReturnAt = Infinity;
    for (const endpoint of this.endpoints) {
      const { ejection } = endpoint;
      if (ejection.isActive(now)) this.nextReturnAt = Math.min(this.nextReturnAt, ejection.until);
      const isOut = endpoint.isEjected(now);
      if (isOut === endpoint.wasOut) continue;
      endpoint.wasOut = isOut;
      this.onChange(endpoint);
    }
  }

  private selections(): FilteredEndpoints[] {
    return [this.configured, ...this.filtered.values()];
  }

  private selectionFor(metadata: Readonly<Record<string, string>>, now: number): FilteredEndpoints {
    const key = JSON.stringify(metadata);
    let selection = this.filtered.get(key);
    if (!selection) {
      if (this.filtered.size >= MAX_FILTERS)
        this.filtered.delete(this.filtered.keys().next().value as string);
      selection = new FilteredEndpoints(
        { ...this.policy.metadata, ...metadata },
        this.policy,
        this.createStrategy,
        this.random,
      );
      selection.follow(this.endpoints);
      selection.review(now);
      this.filtered.set(key, selection);
    }
    return selection;
  }
}
