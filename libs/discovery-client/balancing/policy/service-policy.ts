import type { ServiceInstance } from '#eureka-client';

/** The built-in rules for picking one of a service's instances. */
export type StrategyName = 'peak-ewma' | 'round-robin' | 'random' | 'weighted';
export const STRATEGY_NAMES: readonly StrategyName[] = ['peak-ewma', 'round-robin', 'random', 'weighted'];

export interface EjectionPolicy {
  /** How many failures in a row eject an instance. With 0, no instance is ever ejected. */
  readonly failures: number;
  /**
   * How long the first ejection lasts. If the instance goes on failing, each further one lasts twice as long, up to
   * `maxMs`.
   */
  readonly baseMs: number;
  readonly maxMs: number;
}

export interface RetryPolicy {
  /** How many times a call is retried on one instance before it moves to another. */
  readonly onSameInstance: number;
  /** How many times a call may move to another instance. */
  readonly onNextInstance: number;
  /** How many attempts that could not be sent, as after a refused connection, do not count against the retry limits. */
  readonly afterUnsent?: number;
  /** Whether every call is treated as idempotent, so that even a POST is retried after it may have been received. */
  readonly allOperations: boolean;
  /** The HTTP statuses after which an idempotent call is retried. */
  readonly statuses: readonly number[];
  readonly backoff: { readonly minMs: number; readonly maxMs: number; readonly jitter: number } | undefined;
  /** The retry budget allows this many retries for each recent call, plus `budgetMinPerSecond` for each second. */
  readonly budgetRatio: number;
  readonly budgetMinPerSecond: number;
}

/** The settings for calls to one service: how an instance is chosen, the time limits, retries and ejection. */
export interface ServicePolicy {
  readonly strategy: StrategyName;
  /** If this is set, instances in other zones get calls only while this zone has no usable instance. */
  readonly preferredZone: string | undefined;
  /** Entries that an instance's metadata must hold. */
  readonly metadata: Readonly<Record<string, string>>;
  /** Prefers instances whose metadata `hint` has this value. */
  readonly hint: string | undefined;
  /** The name of a request header whose value, if it is present, replaces `hint` for that call. */
  readonly hintHeader: string | undefined;
  /** The prefix for the path of each HTTP request. By default it is the instance's metadata entry `base-path`. */
  readonly basePath?: string;
  /** The time limit for one attempt. With 0 there is no limit. */
  readonly attemptTimeoutMs: number;
  /** The limit for a whole call, with its hooks and retries. There is none if it is absent or 0. */
  readonly timeoutMs?: number;
  /**
   * Whether a read-only call that takes much longer than usual gets a second attempt beside it, on another instance.
   */
  readonly hedging?: boolean;
  readonly circuitBreaker?: boolean;
  /**
   * The request header that supplies the key for a call with no `affinityKey`. Calls with the same key prefer the same
   * instance. If the request lacks that header, the cookie named by `affinityCookie` is used.
   */
  readonly affinityHeader?: string;
  readonly affinityCookie?: string;
  readonly ejection: EjectionPolicy;
  readonly retry: RetryPolicy;
}

/**
 * Returns the prefix for HTTP paths on an instance, from the policy or else from the instance's metadata. The metadata
 * key has several spellings, because `forRoot()` and environment variables each write `base-path` differently.
 */
export function basePathOf({ basePath }: ServicePolicy, { metadata }: ServiceInstance): string {
  const path =
    basePath ??
    metadata['base-path'] ??
    metadata['basePath'] ??
    metadata['base.path'] ??
    metadata['basepath'];
  if (!path) return '';
  // The path is escaped, so that an instance's metadata cannot start a query or inject a line into the request.
  return new URL(
    `http://host/${path.replace(/^[/\\]+/, '').replace(/[?#]/g, encodeURIComponent)}`,
  ).pathname.replace(/\/+$/, '');
}

/** Gives each service its policy. The default one reads the configuration. */
export abstract class ServicePolicies {
  /**
   * Returns the policy of a service, whose name is given in lower case. The result is cached, so a later change has no
   * effect.
   */
  abstract of(service: string): ServicePolicy;
}

const MAX_SERVICES = 10_000;

/**
 * Holds one value for each service, which is created on first use. Names ignore case. Beyond 10,000 services the oldest
 * value is dropped, so that calls to arbitrary names cannot fill the memory.
 */
export class PerService<T> {
  private readonly states = new Map<string, T>();

  constructor(private readonly create: (service: string) => T) {}

  of(service: string): T {
    const name = service.toLowerCase();
    let state = this.states.get(name);
    if (state === undefined) {
      if (this.states.size >= MAX_SERVICES) this.states.delete(this.states.keys().next().value as string);
      state = this.create(name);
      this.states.set(name, state);
    }
    return state;
  }

  values(): T[] {
    return [...this.states.values()];
  }
}
