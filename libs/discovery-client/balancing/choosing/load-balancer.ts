import type { ServiceInstance } from '#eureka-client';
import type { StrategyName } from '../policy/service-policy.js';

export interface ChoiceOptions {
  /** Instances that this call has already tried. One of them is chosen only when there is no other. */
  readonly avoid?: readonly ServiceInstance[];
  /** Prefers instances whose metadata `hint` has this value. */
  readonly hint?: string;
  /** Choices with one key give one instance while it is listed, in every caller. Ejection does not apply. */
  readonly affinityKey?: string;
  /** Entries that an instance's metadata must hold. Each replaces the configured entry with its key. */
  readonly metadata?: Readonly<Record<string, string>>;
  /**
   * The port that the call would use. An instance for which it is 0 is never chosen. By default any port will do:
   * the registered one, or one in the metadata, such as `tcp-port`.
   */
  readonly portOf?: (instance: ServiceInstance) => number;
}

/** `abandoned` says nothing about the instance: the caller gave up, or was itself at fault. */
export type AttemptOutcome = 'succeeded' | 'failed' | 'abandoned';

/** What an instance answered, in a protocol that has statuses. */
export interface AttemptAnswer {
  readonly status: number;
  /** For how long it asked to be left alone. An ejection that this answer causes lasts at least so long. */
  readonly retryAfterMs?: number;
  /**
   * What the protocol calls the status, if it is not HTTP.
   * @internal
   */
  readonly statusName?: string;
}

/**
 * A `suspected` instance is blocked or silent. One that is `out` is ejected for its failures, or is no longer listed.
 * @internal
 */
export type Standing = 'in-rotation' | 'suspected' | 'out';

export function isSuccessStatus(status: number = 200): boolean {
  return status < 300 || status === 304;
}

/** Picks the instance for a call. Service names ignore case. */
export abstract class LoadBalancer {
  /** Throws `NoInstancesError`. */
  abstract choose(service: string, options?: ChoiceOptions): ServiceInstance;

  /**
   * Reports that an attempt on a chosen instance starts; call the result once, when it ends.
   * Latency, load and ejection are learnt from these reports alone. `isTimed` is false for a stream or an event,
   * whose duration says nothing of the instance.
   */
  track(
    _service: string,
    _instance: ServiceInstance,
    _isTimed?: boolean,
  ): (outcome: AttemptOutcome, answer?: AttemptAnswer) => void {
    return () => {};
  }

  /** Reports that the instance keeps calls waiting and answers none. `cause` is a clause for the log. */
  markUnresponsive?(service: string, instance: ServiceInstance, cause?: string): void;

  /**
   * Keeps the instance out of rotation from a call with a `cause` until one without.
   * @internal
   */
  markBlocked?(service: string, instance: ServiceInstance, cause: string | undefined): void;

  /**
   * How the instance stood at the latest choice.
   * @internal
   */
  standingOf?(service: string, instance: ServiceInstance): Standing;
}

export interface Candidate {
  readonly instance: ServiceInstance;
  /** This app's calls to it that have not been answered yet. */
  readonly inFlight: number;
  /** The share of its recent attempts that were no success, which includes answers such as 404 and 429. */
  readonly errorRate?: number;
  readonly latency: {
    /** The estimate in milliseconds; `undefined` while too little is known. */
    read(now: number): number | undefined;
    /** Says that the estimate cost the instance a call, which ages it. */
    passOver(): void;
  };
}

export interface Strategy {
  /** `candidates` is never empty, and is the same array until it changes. `now` is monotonic milliseconds. */
  pick(candidates: readonly Candidate[], now: number): Candidate;
}

/** Makes the strategies. Replace it to pick by a rule of your own and keep filters, ejection and retries. */
export abstract class StrategyFactory {
  /** `name` is the configured strategy. Each result serves one service and may keep state. */
  abstract create(name: StrategyName, service: string): Strategy;
}
