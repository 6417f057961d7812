import type { ServiceInstance } from '#eureka-client';

/** The built-in rules for picking one of a service's instances. */
export type StrategyName = 'peak-ewma' | 'round-robin' | 'random' | 'weighted';
export const STRATEGY_NAMES: readonly StrategyName[] = ['peak-ewma', 'round-robin', 'random', 'weighted'];

export interface EjectionPolicy {
  /** Failures in a row that eject an instance; 0 never ejects. */
  readonly failures: number;
  readonly baseMs: number;
  readonly maxMs: number;
}

export interface RetryPolicy {
  readonly onSameInstance: number;
  readonly onNextInstance: number;
  /** How many attempts that could not be sent do not count against those two. */
  readonly afterUnsent?: number;
  /** Treats every call as idempotent. */
  readonly allOperations: boolean;
  readonly statuses: readonly number[];
  readonly backoff: { readonly minMs: number; readonly maxMs: number; readonly jitter: number } | undefined;
  readonly budgetRatio: number;
  readonly budgetMinPerSecond: number;
}

/** How one service is called. */
export interface ServicePolicy {
  readonly strategy: StrategyName;
  /** Instances elsewhere serve only while this zone has none to offer. */
  readonly preferredZone: string | undefined;
  /** Entries that an instance's metadata must hold. */
  readonly metadata: Readonly<Record<string, string>>;
  /** Prefers instances whose metadata `hint` has this value. */
  readonly hint: string | undefined;
  /** The request header that replaces `hint` for one call. */
  readonly hintHeader: string | undefined;
  /** Goes in front of each HTTP path. By default the instance's metadata `base-path`. */
  readonly basePath?: string;
  /** 0 sets no limit. */
  readonly attemptTimeoutMs: number;
  /** The limit for a whole call, with its hooks and retries. There is none if it is absent or 0. */
  readonly timeoutMs?: number;
  /** Whether an overdue call that changes nothing gets a backup. */
  readonly hedging?: boolean;
  readonly circuitBreaker?: boolean;
  /** The request header, and then the cookie, from which a call with no `affinityKey` takes one. */
  readonly affinityHeader?: string;
  readonly affinityCookie?: string;
  readonly ejection: EjectionPolicy;
  readonly retry: RetryPolicy;
}

/** The other spellings are those that `forRoot()` and environment variables give. */
export function basePathOf({ basePath }: ServicePolicy, { metadata }: ServiceInstance): string {
  const path =
    basePath ??
    metadata['base-path'] ??
    metadata['basePath'] ??
    metadata['base.path'] ??
    metadata['basepath'];
  if (!path) return '';
  // An instance's text must not be able to end the path, or the request line.
  return new URL(
    `http://host/${path.replace(/^[/\\]+/, '').replace(/[?#]/g, encodeURIComponent)}`,
  ).pathname.replace(/\/+$/, '');
}

/** Gives each service its policy. The default one reads the configuration. */
export abstract class ServicePolicies {
  /** `service` is in lower case. The answer is kept, so it should not change. */
  abstract of(service: string): ServicePolicy;
}

const MAX_SERVICES = 10_000;

/** State for each service, made on first use. Past the limit the oldest is dropped and starts afresh. */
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
