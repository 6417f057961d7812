import type { ServiceInstance } from '#eureka-client';
import type { StrategyName } from '../policy/service-policy.js';

export interface ChoiceOptions {
  /** Instances that this call has already tried. One of them is chosen only when there is no other. */
  readonly avoid?: readonly ServiceInstance[];
  /** Prefers instances whose metadata `hint` has this value. */
  readonly hint?: string;
  /**
   * Choices with the same key give the same instance, in every app that calls the service, while the service's
   * instances and the other options stay the same. That holds even while the instance is out of rotation. If an
   * instance joins the service, it takes over a share of the keys. A split shares the keys between its groups.
   */
  readonly affinityKey?: string;
  /**
   * Entries that an instance's metadata must hold. They add to the configured filter, and override an entry with the
   * same key.
   */
  readonly metadata?: Readonly<Record<string, string>>;
  /**
   * Chooses among the service's instances in this lane, if it has any. By default it is the lane of the request being
   * served (with `muster.client.follow-lanes`), or else `muster.client.lane`. With `''` it is no lane.
   */
  readonly lane?: string;
  /**
   * Returns the port that the call would use on an instance. An instance for which it returns 0 is never chosen. By
   * default, an instance qualifies if it has registered a port or has one in its metadata, such as `tcp-port`.
   */
  readonly portOf?: (instance: ServiceInstance) => number;
}

/**
 * How an attempt has ended. An `abandoned` attempt counts neither for nor against the instance, because the caller gave
 * up or was itself at fault, or because it sent an event, which gets no answer.
 */
export type AttemptOutcome = 'succeeded' | 'failed' | 'abandoned';

/** What an instance answered, in a protocol that has statuses. */
export interface AttemptAnswer {
  readonly status: number;
  /**
   * The wait that the answer's `Retry-After` header asks for. If this answer ejects the instance, the ejection lasts at
   * least that long, up to the configured maximum.
   */
  readonly retryAfterMs?: number;
  /**
   * The protocol's own name for the status, such as gRPC's `UNAVAILABLE`. It is absent for HTTP.
   * @internal
   */
  readonly statusName?: string;
}

/**
 * Whether an instance gets new calls. A `suspected` instance seems frozen or answers nothing. An instance that is `out`
 * is ejected for its failures, or is no longer listed in the registry.
 * @internal
 */
export type Standing = 'in-rotation' | 'suspected' | 'out';

export function isSuccessStatus(status: number = 200): boolean {
  return status < 300 || status === 304;
}

/** Picks the instance for a call. Service names ignore case. */
export abstract class LoadBalancer {
  /** Returns the instance that a call should use. Throws `NoInstancesError` if the service has none that fits. */
  abstract choose(service: string, options?: ChoiceOptions): ServiceInstance;

  /**
   * Reports that an attempt on a chosen instance is starting. Call the returned function once, when the attempt ends.
   * The balancer learns each instance's latency, load and failures from these reports. `isTimed` is false for a stream
   * or an event, whose duration does not show how fast the instance is.
   */
  track(
    _service: string,
    _instance: ServiceInstance,
    _isTimed?: boolean,
  ): (outcome: AttemptOutcome, answer?: AttemptAnswer) => void {
    return () => {};
  }

  /**
   * Reports that the instance keeps calls waiting and answers none. `cause` gives the reason for the log, as a clause
   * such as "it does not answer".
   */
  markUnresponsive?(service: string, instance: ServiceInstance, cause?: string): void;

  /**
   * With a `cause`, takes the instance out of rotation because a probe has found it blocked. It stays out until this
   * method is called with `undefined`. Nothing happens if `ejection.failures` is 0.
   * @internal
   */
  markBlocked?(service: string, instance: ServiceInstance, cause: string | undefined): void;

  /**
   * Returns whether the instance is in rotation, judged by the service's instances as the balancer last read them.
   * @internal
   */
  standingOf?(service: string, instance: ServiceInstance): Standing;

  /**
   * Returns whether the service's split now gives no calls to an instance that was chosen earlier.
   * @internal
   */
  isHeld?(service: string, instance: ServiceInstance): boolean;
}

/** An instance that a `Strategy` may pick, with what this app has measured of it. */
export interface Candidate {
  readonly instance: ServiceInstance;
  /** The number of this app's calls to the instance that have not been answered yet, apart from streams and events. */
  readonly inFlight: number;
  /**
   * The share of the instance's recent attempts that did not succeed, from 0 to 1. Answers such as 404 and 429 count
   * too.
   */
  readonly errorRate?: number;
  readonly latency: {
    /** Returns the instance's estimated latency in milliseconds, or `undefined` while it needs to be measured. */
    read(now: number): number | undefined;
    /**
     * Call this when the instance was not picked because of its latency. After a few such calls, `read` returns
     * `undefined`, so that the instance gets a call and is measured again.
     */
    passOver(): void;
  };
}

export interface Strategy {
  /**
   * Returns one of `candidates`, which is never empty. The same array is passed until the candidates change, so a
   * strategy may cache by it. `now` is in milliseconds on a monotonic clock.
   */
  pick(candidates: readonly Candidate[], now: number): Candidate;
}

/**
 * Creates the strategies that pick an instance. Provide your own to pick by a different rule, while filters, ejection
 * and retries work as before.
 */
export abstract class StrategyFactory {
  /**
   * Creates a strategy that serves only the given service, and so may keep state. `name` is the configured strategy.
   * A service can have several, since each group of its split has its own, as has each metadata filter and each hint.
   */
  abstract create(name: StrategyName, service: string): Strategy;
}
