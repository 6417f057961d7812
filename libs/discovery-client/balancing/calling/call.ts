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
 * - `caller`: the caller is at fault, so the call ends and no instance is blamed.
 */
export type Blame = 'unsent' | 'instance' | 'unreadable' | 'timeout' | 'caller';

/**
 * The methods with which the adapter for a protocol reports the state of an attempt's connection.
 * @internal
 */
export interface ConnectionObserver {
  /** The attempt is waiting for a TCP or TLS handshake, so nothing has been sent yet. */
  connecting(): void;
  /**
   * The attempt has a connection, so from now on the request may have been sent. `peer` has the addresses of that
   * connection, if they are known.
   */
  connected(peer: Peer | undefined): void;
  /** The answer has begun to arrive, so the `timeout` and `attempt-timeout` settings no longer end the attempt. */
  answering(): void;
}

/** What `Call.send` must apply to the request of one attempt. */
export interface PreparedAttempt {
  /** The prefix for the path of an HTTP request. It is empty, or it starts with a slash and does not end with one. */
  readonly basePath: string;
  /**
   * The result of `Call.outgoing`, as the app's `AttemptHook`s have changed it. In a lane its headers have the
   * lane in `baggage`. It may be `undefined` if no hook has run and the call is in no lane.
   */
  readonly changed: OutgoingAttempt | undefined;
  /** The lane that the call is in, if any. A protocol that has no headers needs to pass it on in some other way. */
  readonly lane?: string;
  /**
   * Whether the request must name no lane other than `lane`. Otherwise its baggage is passed on untouched.
   * @internal
   */
  readonly setsLane?: boolean;
  /** @internal */
  readonly connection: ConnectionObserver;
}

/**
 * Describes one call to `ServiceCaller`, in any protocol: how to send it to an instance, and what its result and its
 * errors mean. Only `send` is required.
 */
export interface Call<T> extends Readonly<CallOptions> {
  /** Sends the request to one instance. It is called once for each attempt, and must reject when `signal` aborts. */
  send(instance: ServiceInstance, signal: AbortSignal | undefined, prepared?: PreparedAttempt): Promise<T>;
  /**
   * Returns a fresh copy of the parts of the request that an `AttemptHook` may change. If it is absent, no hook runs.
   */
  outgoing?(): Pick<OutgoingAttempt, 'protocol' | 'headers' | 'data'>;
  /**
   * Whether the call only reads, as a GET does. The setting `hedging`, which gives a slow call a backup attempt,
   * applies only to calls that are safe and idempotent.
   */
  readonly safe?: boolean;
  /** Cancels the whole call, with any attempt that is in flight. */
  readonly signal?: AbortSignal;
  /** Returns the port that `send` would use on the instance. An instance for which it returns 0 is never chosen. */
  portOf?(instance: ServiceInstance): number;
  /**
   * Says who is at fault for an error of `send`. By default, a failure to connect is `unsent` and anything else is
   * `instance`.
   */
  blame?(error: unknown): Blame;
  /** Returns false once the request cannot be sent again, as when its body was a stream that has been consumed. */
  canRepeat?(): boolean;
  /**
   * Returns the value of a request header. It is used for the headers that steer the choice of an instance, which the
   * service's policy names in `hintHeader`, `affinityHeader` and `affinityCookie`.
   */
  header?(name: string): string | undefined;
  /**
   * Returns the HTTP status of a result. A 5xx counts against the instance, and by default an idempotent call is
   * retried after 502, 503 and 504.
   */
  statusOf?(result: T): number;
  /** Returns the `Retry-After` header of a result. It is called only for the statuses 429 and 503. */
  retryAfterOf?(result: T): string | undefined;
  /** Releases a result that the caller will never see, because another attempt has replaced it. */
  discard?(result: T): void;
  /**
   * Marks a call whose silence is normal. A `stream` may stay quiet for any time once it is connected, and an `event`
   * never gets an answer.
   * @internal
   */
  readonly kind?: 'stream' | 'event';
  /**
   * If this returns true, a call that finds no instance to connect to waits for one instead of failing, as gRPC's
   * `waitForReady` asks.
   * @internal
   */
  readonly waitsForReady?: () => boolean;
  /**
   * A time limit in milliseconds that the protocol's client enforces on a request in flight, such as axios's `timeout`.
   * Muster starts no further attempt once it has passed.
   * @internal
   */
  readonly clientTimeout?: number;
  /**
   * How long an attempt waits for a handshake when the call has no deadline and no other instance to go to. If it is
   * absent, the attempt waits until the protocol's client gives up.
   * @internal
   */
  readonly maxHandshakeMs?: number;
  /**
   * Whether the caller has yet to finish the request's body, so that no answer can be expected of the instance.
   * @internal
   */
  isUploading?(): boolean;
  /**
   * Returns the protocol's own name for the status of a result, such as gRPC's `UNAVAILABLE`, for logs and errors.
   * @internal
   */
  statusNameOf?(result: T): string;
  /**
   * Whether the error of a failed call gets a longer message, which lists each instance that was tried and what
   * happened there.
   * @internal
   */
  readonly listsAttemptsInError?: boolean;
}

/**
 * A call that is made by one of Muster's own adapters. Its `send` is declared with all three arguments as required,
 * since `ServiceCaller` always passes them.
 * @internal
 */
export interface AdapterCall<T> extends Call<T> {
  send(instance: ServiceInstance, signal: AbortSignal, prepared: PreparedAttempt): Promise<T>;
  readonly listsAttemptsInError: true;
}
