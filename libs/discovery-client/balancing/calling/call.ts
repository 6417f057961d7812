import type { ServiceInstance } from '#eureka-client';

/**
 * What an error says about an attempt:
 * - `unsent`: the instance is at fault and certainly did not get the request;
 * - `instance`: the instance is at fault and may have acted on the request;
 * - `caller`: no other instance would do better.
 */
export type Blame = 'unsent' | 'instance' | 'caller';

/** One call in any protocol. */
export interface Call<T> {
  /** Makes one attempt, and must reject when `signal` aborts. */
  send(instance: ServiceInstance, signal: AbortSignal | undefined): Promise<T>;
  /** Whether doing it twice is as good as once. Otherwise it is retried only when `unsent`. */
  readonly idempotent?: boolean;
  /** Whether an idempotent call also changes nothing, so that an overdue attempt may get a backup beside it. */
  readonly safe?: boolean;
  readonly signal?: AbortSignal;
  /** The port that `send` would use. An instance for which it is 0 is never chosen. */
  portOf?(instance: ServiceInstance): number;
  /** By default, a failure to connect is `unsent` and anything else is `instance`. */
  blame?(error: unknown): Blame;
  /** False once the request cannot be produced again, as with a consumed stream. */
  canRepeat?(): boolean;
  /** Reads a request header, for hints. */
  header?(name: string): string | undefined;
  /** The HTTP status of a result. A 5xx counts against the instance, and some are retried. */
  statusOf?(result: T): number;
  /** The `Retry-After` header of a result with status 429 or 503. */
  retryAfterOf?(result: T): string | undefined;
  /** Frees a result that a retry replaces. */
  discard?(result: T): void;
}

/** Lets a call that comes before the first fetch of the registry has ended wait for it, instead of failing. */
export class FirstFetch {
  /** Starts the fetch if need be. Set only while there is something to wait for. */
  wait: (() => Promise<void>) | undefined;
}
