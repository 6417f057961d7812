import type { ClientRequest, IncomingMessage } from 'node:http';
import { pipeline, type Readable, type Transform } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { TimeoutError, timerDelay, withDeadline } from '#common';
import { ConnectionPool, type ConnectionOptions } from './connection-pool.js';
import type { Exchange, HttpReply, HttpRequest, HttpStream } from './exchange.js';
import { inlineGunzip } from './inline-gunzip.js';
import { connectionFailure, RegistryError } from './registry-error.js';
import type { ServiceUrl } from './service-url.js';

export type TokenSource = () => string | undefined | Promise<string>;

export interface HttpOptions extends ConnectionOptions {
  /** The longest silence. A whole answer may take three times as long. */
  readonly readTimeoutMs: number;
  /** Counted after decompression. */
  readonly maxResponseBytes: number;
  /** Sent with every request. Names in lower case. */
  readonly headers: Readonly<Record<string, string>>;
  /** For service URLs that hold no credentials. */
  readonly authorization?: string;
  /** Asked before each request. A token takes the place of `authorization`. */
  readonly token?: TokenSource;
}

const ignore = (): void => undefined;
const pooledGunzip = (): Transform => createGunzip({ chunkSize: 256 * 1024 });

/** The bottom layer: HTTP to one given node. It costs nothing until its first request. */
export class HttpTransport implements Exchange {
  /** The default limit for one exchange. */
  readonly timeoutMs: number;
  readonly #options: HttpOptions;
  private readonly pool: ConnectionPool;

  constructor(options: HttpOptions) {
    this.#options = options;
    this.pool = new ConnectionPool(options);
    this.timeoutMs = options.connectTimeoutMs + 3 * options.readTimeoutMs;
  }

  send(server: ServiceUrl, request: HttpRequest): Promise<HttpReply> {
    const { readTimeoutMs } = this.#options;
    return this.bounded(server, request.timeoutMs ?? this.timeoutMs, request, async (signal) => {
      const silenceMs = request.timeoutMs ?? readTimeoutMs;
      const { body, ...head } = await this.start(server, request, signal, silenceMs, silenceMs, pooledGunzip);
      const chunks = await this.readChunks(server, body);
      let text: string | undefined;
      return {
        ...head,
        chunks,
        get text(): string {
          return (text ??= Buffer.concat(chunks).toString());
        },
      };
    });
  }

  /** Resolves when the headers have come. The body has no size limit; it ends with `signal` or `close`. */
  async open(server: ServiceUrl, request: HttpRequest): Promise<HttpStream> {
    const { readTimeoutMs } = this.#options;
    const { Gunzip } = await import('fflate/browser');
    const stream = await this.bounded(server, this.timeoutMs, request, (signal) =>
      this.start(server, request, signal, readTimeoutMs, request.timeoutMs ?? readTimeoutMs, () =>
        inlineGunzip(Gunzip),
      ),
    );
    const abort = (): void => void stream.body.destroy(request.signal?.reason as Error);
    if (request.signal?.aborted) abort();
    request.signal?.addEventListener('abort', abort);
    stream.body.once('close', () => request.signal?.removeEventListener('abort', abort));
    return stream;
  }

  /** Fails the requests under way and all later ones, and closes every socket. */
  async close(): Promise<void> {
    this.pool.close(new Error('the client is closed'));
  }

  private async bounded<T>(
    server: ServiceUrl,
    timeoutMs: number,
    { signal, background }: HttpRequest,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    try {
      return await withDeadline(timeoutMs, work, signal, { ref: !background });
    } catch (error) {
      throw connectionFailure(server, error, this.#options.proxy?.url);
    }
  }

  private async start(
    server: ServiceUrl,
    request: HttpRequest,
    signal: AbortSignal,
    headersTimeoutMs: number,
    bodyTimeoutMs: number,
    gunzip: () => Transform,
  ): Promise<HttpStream> {
    const authorization = server.authorization(await this.authorization());
    signal.throwIfAborted();
    const body = await this.pool.request(
      server.origin,
      {
        method: request.method,
        path: request.path.startsWith('/') ? request.path : server.path + request.path,
        headers: {
          accept: 'application/json',
          ...(request.body !== undefined && { 'content-type': 'application/json' }),
          ...(authorization && { authorization }),
          ...this.#options.headers,
          ...request.headers,
        },
        signal,
      },
      (outgoing) => responseTo(outgoing, request, headersTimeoutMs, bodyTimeoutMs),
    );
    const { statusCode = 0, headers } = body;
    const isGzipped = headers['content-encoding'] === 'gzip';
    const plain = isGzipped ? pipeline(body, gunzip(), ignore) : body;
    // A reader still gets the error. Without a listener, one that comes before the reader would end the process.
    plain.on('error', ignore);
    return { server, status: statusCode, headers, body: plain };
  }

  private async authorization(): Promise<string | undefined> {
    try {
      const token = await this.#options.token?.();
      return token ? `Bearer ${token.trim()}` : this.#options.authorization;
    } catch (cause) {
      // Its message may hold a secret. The kind has it tried again, as a token service that is down should be.
      throw new RegistryError(
        'unavailable',
        `the RegistryTokenProvider threw ${(cause as Error | undefined)?.name ?? 'an error'}`,
        { cause },
      );
    }
  }

  private async readChunks(server: ServiceUrl, body: Readable): Promise<Buffer[]> {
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
    return chunks;
  }
}

/** Sends the request. Each timeout is the longest silence on the connection, and 0 is no limit. */
function responseTo(
  outgoing: ClientRequest,
  { body, background }: HttpRequest,
  headersTimeoutMs: number,
  bodyTimeoutMs: number,
): Promise<IncomingMessage> {
  let response: IncomingMessage | undefined;
  outgoing.once('socket', (socket) => {
    const onTimeout = (): void => {
      const { bytesRead, timeout = 0 } = socket;
      // After a stall of this process, timers run before the input that came meanwhile is read.
      setImmediate(() => {
        if (socket.bytesRead === bytesRead && !socket.connecting)
          (response ?? outgoing).destroy(new TimeoutError(timeout));
      });
    };
    if (background) socket.unref();
    else socket.ref();
    socket.setTimeout(timerDelay(headersTimeoutMs)).on('timeout', onTimeout);
    outgoing.once('close', () => socket.off('timeout', onTimeout));
  });
  return new Promise((resolve, reject) => {
    outgoing
      .on('error', (error) => (response ? response.destroy(error) : reject(error)))
      .once('response', (incoming) => {
        incoming.socket.setTimeout(timerDelay(bodyTimeoutMs));
        resolve((response = incoming.on('error', ignore)));
      })
      .end(body);
  });
}
