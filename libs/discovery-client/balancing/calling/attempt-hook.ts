import type { ServiceInstance } from '#eureka-client';

/** An attempt that is about to be sent. */
export interface OutgoingAttempt {
  readonly protocol: 'http' | 'grpc' | 'tcp';
  /** As the caller named it. */
  readonly service: string;
  readonly instance: ServiceInstance;
  /** This attempt's own copy of the HTTP headers, or of gRPC's text metadata. Nest's TCP protocol carries none. */
  readonly headers: Headers;
  /** The message of a TCP call, which may be replaced. */
  data?: unknown;
}

/**
 * Provide one to change each attempt of every call by name, as to add a fresh token. Any number of modules may each
 * provide one, or an array of them, which run in turn.
 */
export abstract class AttemptHook {
  /** Runs in the caller's async context. An error fails the call, and counts against no instance. */
  abstract beforeAttempt(attempt: OutgoingAttempt): void | Promise<void>;
}
