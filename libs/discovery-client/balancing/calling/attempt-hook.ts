import type { ServiceInstance } from '#eureka-client';

/**
 * An attempt that is about to be sent, as an `AttemptHook` sees it. An attempt is one try of a call on one instance.
 */
export interface OutgoingAttempt {
  readonly protocol: 'http' | 'grpc' | 'tcp';
  /** The name of the service, spelt as the caller gave it. */
  readonly service: string;
  readonly instance: ServiceInstance;
  /**
   * This attempt's own copy of the HTTP headers, or of gRPC's text metadata, which a hook may change. For a TCP call it
   * is empty and is not sent, because Nest's TCP protocol has no headers.
   */
  readonly headers: Headers;
  /** The payload of a TCP message. A hook may assign another value, which is then sent instead. */
  data?: unknown;
}

/**
 * Provide a subclass to change each attempt of the calls that Muster balances over a service's instances, for example
 * to add a fresh token. Any number of modules may each provide a hook or an array of hooks. They run one after another.
 */
export abstract class AttemptHook {
  /**
   * Runs before each attempt, in the async context of the caller. If it throws, the call fails with that error, and no
   * instance is blamed.
   */
  abstract beforeAttempt(attempt: OutgoingAttempt): void | Promise<void>;
}
