import type { ServiceInstance } from '#eureka-client';
import type { Peer } from '../watching/tcp-probe.js';
import type { OutgoingAttempt } from './attempt-hook.js';
import type { CallOptions } from './call-options.js';

/**
 * What an error says about an attempt:
 * - `unsent`: the instance is at fault and certainly did not get the request;
 * - `instance`: the instance is at fault and may have acted on the request;
 * - `unreadable`: the client cannot read the answer, which counts against the instance and ends the call;
 * - `timeout`: the client's own time limit has passed, which counts against the instance and ends the call;
 * - `caller`: no other instance would do better.
 */
export type Blame = 'unsent' | 'instance' | 'unreadable' | 'timeout' | 'caller';

/**
 * How an adapter reports the state of an attempt's connection.
 * @internal
 */
export interface ConnectionObserver {
  /** The attempt waits for a handshake, so nothing has been sent. */
  connecting(): void;
  /** From now on the request may have been sent. `peer` is the far end of its connection, if that is known. */
  connected(peer: Peer | undefined): void;
  /** The answer has begun, so no time limit of Muster's ends the attempt. */
  answering(): void;
}

export interface PreparedAttempt {
  /** Goes in front of an HTTP path. Empty, or with a slash at its start and none at its end. */
  readonly basePath: string;
  /** What `outgoing` gave, after the hooks. Absent when the app has none. */
  readonly changed: OutgoingAttempt | undefined;
  /** @internal */
  readonly connection: ConnectionObserver;
}

/** One call in any protocol. */
export interface Call<T> extends Readonly<CallOptions> {
  /** Makes one attempt, and must reject when `signal` aborts. */
  send(instance: ServiceInstance, signal: AbortSignal | undefined, prepared?: PreparedAttempt): Promise<T>;
  /** A new copy of what an `AttemptHook` may change. Without it no hook is called. */
  outgoing?(): Pick<OutgoingAttempt, 'protocol' | 'headers' | 'data'>;
  /** Whether an idempotent call also changes nothing, so that the setting `hedging` applies to it. */
  readonly safe?: boolean;
  readonly signal?: AbortSignal;
  /** The port that `send` would use. An instance for which it is 0 is never chosen. */
  portOf?(instance: ServiceInstance): number;
  /** By default, a failure to connect is `unsent` and anything else is `instance`. */
  blame?(error: unknown): Blame;
  /** False once the request cannot be produced again, as with a consumed stream. */
  canRepeat?(): boolean;
  /** Reads a request header, for hints and affinity. */
  header?(name: string): string | undefined;
  /** The HTTP status of a result. A 5xx counts against the instance, and some are retried. */
  statusOf?(result: T): number;
  /** The `Retry-After` header of a result with status 429 or 503. */
  retryAfterOf?(result: T): string | undefined;
  /** Frees a result that a retry replaces. */
  discard?(result: T): void;
  /**
   * A `stream` may stay quiet for any time once it is connected, and an `event` never gets an answer.
   * @internal
   */
  readonly kind?: 'stream' | 'event';
  /**
   * Whether the call goes on waiting while no instance takes a connection, instead of failing.
   * @internal
   */
  readonly waitsForReady?: () => boolean;
  /**
   * A limit in milliseconds that the client itself applies to a request in flight. No request is sent after it.
   * @internal
   */
  readonly clientTimeout?: number;
  /**
   * How long a call with no deadline waits for a handshake when it has no other instance. By default the client decides.
   * @internal
   */
  readonly maxHandshakeMs?: number;
  /**
   * Whether the caller has yet to finish the request's body, so that no answer can be expected of the instance.
   * @internal
   */
  isUploading?(): boolean;
  /**
   * What the protocol calls a result's status, if it is not HTTP.
   * @internal
   */
  statusNameOf?(result: T): string;
  /**
   * Whether the error of a failed call goes on to say what each attempt met.
   * @internal
   */
  readonly explains?: boolean;
}

/**
 * A call of one of Muster's own adapters, which can count on all the arguments of `send`.
 * @internal
 */
export interface AdapterCall<T> extends Call<T> {
  send(instance: ServiceInstance, signal: AbortSignal, prepared: PreparedAttempt): Promise<T>;
  readonly explains: true;
}

export { CallSetup } from './call-setup.js';
