import type { ServiceInstance } from '#eureka-client';
import type { AttemptHook, OutgoingAttempt } from './attempt-hook.js';

/**
 * What an error says about an attempt:
 * - `unsent`: the instance is at fault and certainly did not get the request;
 * - `instance`: the instance is at fault and may have acted on the request;
 * - `caller`: no other instance would do better.
 */
export type Blame = 'unsent' | 'instance' | 'caller';

export interface PreparedAttempt {
  /** Goes in front of an HTTP path. Empty, or with a slash at its start and none at its end. */
  readonly basePath: string;
  /** What `outgoing` gave, after the hook. Absent when the app has none. */
  readonly changed: OutgoingAttempt | undefined;
}

/** One call in any protocol. */
export interface Call<T> {
  /** Makes one attempt, and must reject when `signal` aborts. */
  send(instance: ServiceInstance, signal: AbortSignal | undefined, prepared?: PreparedAttempt): Promise<T>;
  /** A new copy of what an `AttemptHook` may change. Without it the hook is not called. */
  outgoing?(): Pick<OutgoingAttempt, 'protocol' | 'headers' | 'data'>;
  /** Calls with one key go to one instance while it is listed, and get no backup. */
  readonly affinityKey?: string;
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

/** What calls need of the app's start-up. */
export class CallSetup {
  /** Starts the first fetch of the registry if need be. Set only while a call must wait for it, instead of failing. */
  firstFetch: (() => Promise<void>) | undefined;
  hook: AttemptHook | undefined;
}
