import type { Readable } from 'node:stream';
import type { ServiceUrl } from './service-url.js';

export interface HttpRequest {
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /**
   * The path and query, already percent-encoded. It is appended to the node's URL (such as `http://host:8761/eureka/`),
   * or to just the origin if it starts with a slash.
   */
  readonly path: string;
  /** Header names must be in lower case. `accept` defaults to JSON, and so does `content-type` if there is a body. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string | Uint8Array;
  readonly signal?: AbortSignal;
  /**
   * With `HttpTransport.send`, this limits the whole exchange. With `HttpTransport.open`, which streams the body, it
   * limits the time between two pieces of the body.
   */
  readonly timeoutMs?: number;
  /** When true, the request does not keep the process alive. Set it for periodic work whose result no caller awaits. */
  readonly background?: boolean;
}

export interface HttpHead {
  /** The registry node that sent this response. */
  readonly server: ServiceUrl;
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
}

export interface HttpReply extends HttpHead {
  /**
   * The body, already decompressed. Read a large body from these chunks, because the first use of `text` joins and
   * decodes all of them in one blocking step.
   */
  readonly chunks: readonly Buffer[];
  readonly text: string;
}

export interface HttpStream extends HttpHead {
  /**
   * The body, already decompressed. The caller must read it to its end or destroy it, or the connection stays in use.
   */
  readonly body: Readable;
}

/**
 * Sends a request to one particular registry node. It resolves whatever the response's status is, and rejects only if
 * no complete response arrived.
 */
export interface Exchange {
  send(server: ServiceUrl, request: HttpRequest): Promise<HttpReply>;
}

/** A request for whichever registry node can answer it, together with the way to read the answer. */
export interface TransportRequest<T> extends HttpRequest {
  /**
   * Turns the response into the request's result. If this throws, the node counts as failed, and the next node is
   * tried.
   */
  read(reply: HttpReply): T | Promise<T>;
}

/**
 * Sends a request to the registry, trying up to three of its nodes until one gives a response that the request's
 * `read` accepts. If none does, it rejects with a `RegistryError`.
 */
export interface Transport {
  execute<T>(request: TransportRequest<T>): Promise<T>;
}
