import type { IncomingMessage } from 'node:http';
import type { Clock, Log } from '#common';
import type { Configuration, RemoteAnswer, RemoteAnswers, RemoteRequest } from '#config';
import type { ConfigQuery } from '#protocol';

/** An answer of a Config Server that offers a stream of its changes. */
export interface Followable {
  /** The URL that gave the answer, without a login. */
  readonly url: string;
  readonly digest: string;
  /**
   * Asks `url` for its event stream, with the same login and TLS settings. Resolves when the head of the response has
   * arrived, whatever its status. From then on no time limit applies, and aborting `signal` ends the connection. The
   * stream does not keep the process alive.
   */
  open(signal: AbortSignal): Promise<IncomingMessage>;
}

export interface ReadResult {
  readonly configuration: Configuration;
  readonly followable: readonly Followable[];
  /** What the Config Servers answered. Another reading that has these in its `host` does not ask for them again. */
  readonly answers: RemoteAnswers;
  /** The last request to each server, or to a registry's own sources, and its answer. */
  readonly outcomes: readonly { readonly request: RemoteRequest; readonly answer: RemoteAnswer }[];
  /** What `moreDefaults` returned. */
  readonly defaults: object | undefined;
  /** False if an optional server could not be read. */
  readonly isComplete: boolean;
}

export interface OwnAnswer {
  /** The answer as a Config Server would send it. It is absent if every source was skipped. */
  readonly json?: string;
  /** The reason for each source that was left out, in words that can follow "but". */
  readonly skipped: readonly string[];
}

/** Answers a query from the sources that `configuration` names below `spring.cloud.config.server`. */
type OwnSources = (query: ConfigQuery, configuration: Configuration) => Promise<OwnAnswer>;

export interface ReadOptions {
  /**
   * Set this to read again in a running app. Each URL is then tried once, the server may answer from what it has
   * announced, and a server that cannot be read is an error even if it is optional. Its requests do not keep the
   * process alive.
   */
  readonly refresh?: boolean;
  /** The `url` of a `Followable`, whose server is then asked first. */
  readonly preferredUrl?: string;
  /** The `url` of a `Followable`, whose server is then asked last. */
  readonly avoidedUrl?: string;
  readonly signal?: AbortSignal;
  /** When true, `fail-fast` still makes a server required, but there is only one attempt. */
  readonly once?: boolean;
  /** Is told of each server that was read, and of each retry. A function makes it from the configuration so far. */
  readonly log?: Log | ((configuration: Configuration) => Log);
  readonly clock?: Clock;
  /**
   * Is called once, before any request, with the configuration so far. What it returns is added to the `defaults`, which
   * is how an app without a name gets one.
   */
  readonly moreDefaults?: (configuration: Configuration) => object | undefined;
  /** Reads a registry's own sources, for `spring.cloud.config.server.bootstrap`. Without it, that key gets a warning. */
  readonly ownSources?: OwnSources;
  /**
   * Says whether the only registry that `configuration` names is the one that is being started. Waiting for that
   * registry would be in vain, so looking a server up there is not retried.
   */
  readonly isOwnRegistry?: (configuration: Configuration) => boolean;
}
