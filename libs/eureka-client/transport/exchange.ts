import type { Readable } from 'node:stream';
import type { ServiceUrl } from './service-url.js';

export interface HttpRequest {
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** Relative to the service URL, or to its origin if it starts with a slash. Already percent-encoded. */
  readonly path: string;
  /** Names in lower case. `accept`, and `content-type` for a body, default to JSON. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string | Uint8Array;
  readonly signal?: AbortSignal;
  /** For `send`, the limit for the whole exchange. For `open`, the longest silence within the body. */
  readonly timeoutMs?: number;
  /** Nobody waits for it, so it does not hold the process open. */
  readonly background?: boolean;
}

export interface HttpHead {
  /** The node that answered. */
  readonly server: ServiceUrl;
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
}

export interface HttpReply extends HttpHead {
  /** Decompressed. A large body is better read from these than as `text`, which is made on first use. */
  readonly chunks: readonly Buffer[];
  readonly text: string;
}

export interface HttpStream extends HttpHead {
  /** Decompressed. Read it to its end or destroy it. */
  readonly body: Readable;
}

/** One request to one given node. It resolves for every status, and rejects when no whole answer came. */
export interface Exchange {
  send(server: ServiceUrl, request: HttpRequest): Promise<HttpReply>;
}

/** A request for whichever registry node can answer it, together with the way to read the answer. */
export interface TransportRequest<T> extends HttpRequest {
  /** Turns an answer into the result. If it throws, the node has failed and the next one is tried. */
  read(reply: HttpReply): T | Promise<T>;
}

/** One request to whichever node answers it properly. It rejects with a `RegistryError`. */
export interface Transport {
  execute<T>(request: TransportRequest<T>): Promise<T>;
}

/** @deprecated Use `TransportRequest`. */
export type Call<T> = TransportRequest<T>;
