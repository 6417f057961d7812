import type { Socket } from 'node:net';
import { pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import type { Dispatcher } from 'undici';
import { withDeadline } from '../time/deadline.js';
import { createDispatcher, type ConnectionOptions } from './dispatcher.js';
import type { Exchange, HttpReply, HttpRequest, HttpStream } from './exchange.js';
import { connectionFailure, RegistryError } from './registry-error.js';
import type { ServiceUrl } from './service-url.js';

export interface HttpOptions extends ConnectionOptions {
  /** The longest silence. A whole answer may take three times as long. */
  readonly readTimeoutMs: number;
  /** Counted after decompression. */
  readonly maxResponseBytes: number;
  /** Sent with every request. Names in lower case. */
  readonly headers: Readonly<Record<string, string>>;
  /** For service URLs that hold no credentials. */
  readonly authorization?: string;
}

const ignore = (): void => undefined;

/** The bottom layer: HTTP to one given node. It costs nothing until its first request. */
export class HttpTransport implements Exchange {
  /** The default limit for one exchange. */
  readonly timeoutMs: number;
  readonly #options: HttpOptions;
  private readonly sockets = new Set<Socket>();
  private closed: Error | undefined;
  private dispatcher: Promise<Dispatcher> | undefined;

  constructor(options: HttpOptions) {
    this.#options = options;
    this.timeoutMs = options.connectTimeoutMs + 3 * options.readTimeoutMs;
  }

  send(server: ServiceUrl, request: HttpRequest): Promise<HttpReply> {
    const { readTimeoutMs } = this.#options;
    return this.bounded(server, request.timeoutMs ?? this.timeoutMs, request.signal, async (signal) => {
      const silenceMs = request.timeoutMs ?? readTimeoutMs;
      const { body, ...head } = await this.start(server, request, signal, silenceMs, silenceMs);
      return { ...head, text: await this.readText(server, body) };
    });
  }

  /** Resolves when the headers have come. The body has no size limit; it ends with `signal` or `close`. */
  async open(server: ServiceUrl, request: HttpRequest): Promise<HttpStream> {
    const { readTimeoutMs } = this.#options;
    const stream = await this.bounded(server, this.timeoutMs, request.signal, (signal) =>
      this.start(server, request, signal, readTimeoutMs, request.timeoutMs ?? readTimeoutMs),
    );
    const abort = (): void => void stream.body.destroy(request.signal?.reason as Error);
    if (request.signal?.aborted) abort();
    request.signal?.addEventListener('abort', abort);
    stream.body.once('close', () => request.signal?.removeEventListener('abort', abort));
    return stream;
  }

  /** Fails the requests under way and all later ones, and closes every socket. */
  async close(): Promise<void> {
    const closed = (this.closed ??= new Error('the client is closed'));
    const dispatcher = await this.dispatcher;
    const destroyed = dispatcher?.destroy();
    for (const socket of this.sockets) socket.destroy(closed);
    await destroyed;
  }

  /** undici notices an abort only once it is connected, so the deadline is kept here. */
  private async bounded<T>(
    server: ServiceUrl,
    timeoutMs: number,
    signal: AbortSignal | undefined,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    try {
      if (this.closed) throw this.closed;
      return await withDeadline(timeoutMs, work, signal);
    } catch (error) {
      throw connectionFailure(server, error, this.#options.proxy?.url);
    }
  }

  private async start(
    server: ServiceUrl,
    request: HttpRequest,
    signal: AbortSignal,
    headersTimeout: number,
    bodyTimeout: number,
  ): Promise<HttpStream> {
    const dispatcher = await (this.dispatcher ??= createDispatcher(this.#options, this.sockets));
    const { statusCode, headers, body } = await dispatcher.request({
      origin: server.origin,
      path: request.path.startsWith('/') ? request.path : server.path + request.path,
      method: request.method,
      headers: {
        accept: 'application/json',
        'content-type': request.body === undefined ? undefined : 'application/json',
        authorization: server.authorization(this.#options.authorization),
        ...this.#options.headers,
        ...request.headers,
      },
      body: request.body,
      signal,
      headersTimeout,
      bodyTimeout,
    });
    const isGzipped = headers['content-encoding'] === 'gzip';
    const plain = isGzipped ? pipeline(body, createGunzip({ chunkSize: 256 * 1024 }), ignore) : body;
    // A reader still gets the error. Without a listener, one that comes before the reader would end the process.
    plain.on('error', ignore);
    return { server, status: statusCode, headers, body: plain };
  }

  private async readText(server: ServiceUrl, body: Readable): Promise<string> {
    const { maxResponseBytes } = this.#options;
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of body as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > maxResponseBytes)
        throw new RegistryError(
          'refused',
          `${server.href} sent more than ${maxResponseBytes} bytes: raise muster.client.max-response-bytes if the registry is that large`,
        );
      chunks.push(chunk);
    }
    return Buffer.concat(chunks, size).toString();
  }
}
