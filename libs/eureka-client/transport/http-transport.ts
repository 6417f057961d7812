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
  /**
   * The longest time for which a node may send nothing. A whole response may take three times as long, plus the connect
   * timeout.
   */
  readonly readTimeoutMs: number;
  /** The largest response body that `send` accepts, measured after decompression. */
  readonly maxResponseBytes: number;
  /** Headers that are sent with every request. Their names must be in lower case. */
  readonly headers: Readonly<Record<string, string>>;
  /** The value of the `Authorization` header for nodes whose URL holds no credentials of its own. */
  readonly authorization?: string;
  /**
   * Is called before each request. If it returns a token, that is sent as a bearer token in place of `authorization`.
   * Credentials in a node's URL still take precedence.
   */
  readonly token?: TokenSource;
}

const ignore = (): void => undefined;
const threadPoolGunzip = (): Transform => createGunzip({ chunkSize: 256 * 1024 });

/**
 * Sends HTTP requests to one particular registry node. Failover and redirects are left to the layers that wrap it. It
 * opens no connection and starts no timer before its first request.
 */
export class HttpTransport implements Exchange {
  /** The time limit for a whole request and its response, unless the request sets its own. */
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
    return this.withTimeLimit(server, request.timeoutMs ?? this.timeoutMs, request, async (signal) => {
      const silenceMs = request.timeoutMs ?? readTimeoutMs;
      const { body, ...head } = await this.start(
        server,
        request,
        signal,
        silenceMs,
        silenceMs,
        threadPoolGunzip,
      );
      const chunks = await this.readChunks(server, body);
      let text: string | undefined;
      return {
        ...head,
        chunks,
        get text(): string {
          text ??= Buffer.concat(chunks).toString();
          return text;
        },
      };
    });
  }

  /**
   * Sends a request whose response is a long-lived stream, and resolves as soon as the headers have arrived. The body
   * has no size limit. Aborting the request's `signal`, or closing this transport, ends it.
   */
  async open(server: ServiceUrl, request: HttpRequest): Promise<HttpStream> {
    const { readTimeoutMs } = this.#options;
    const { Gunzip } = await import('fflate/browser');
    const stream = await this.withTimeLimit(server, this.timeoutMs, request, (signal) =>
      this.start(server, request, signal, readTimeoutMs, request.timeoutMs ?? readTimeoutMs, () =>
        inlineGunzip(Gunzip),
      ),
    );
    const abort = (): void => {
      stream.body.destroy(request.signal?.reason as Error);
    };
    if (request.signal?.aborted) abort();
    request.signal?.addEventListener('abort', abort);
    stream.body.once('close', () => request.signal?.removeEventListener('abort', abort));
    return stream;
  }

  /** Fails the requests under way and all later ones, and closes every socket. */
  async close(): Promise<void> {
    this.pool.close(new Error('the client is closed'));
  }

  private async withTimeLimit<T>(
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
    // An error that came before the caller has begun to read would have no listener, and would end the process. This
    // listener prevents that, and the caller still gets the error when it reads.
    plain.on('error', ignore);
    return { server, status: statusCode, headers, body: plain };
  }

  private async authorization(): Promise<string | undefined> {
    try {
      const token = await this.#options.token?.();
      return token ? `Bearer ${token.trim()}` : this.#options.authorization;
    } catch (cause) {
      // The provider's own message may hold a secret, so only the error's name is shown. The kind `unavailable` marks
      // the failure as temporary, so the request is tried again later, as it should be if a token service is down.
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

/**
 * Sends the request, and resolves when the head of the response has arrived. The two timeouts limit how long the
 * connection may be silent before and after that moment. A timeout of 0 means no limit.
 */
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
      // If this process was blocked, its timers fire before it reads the data that arrived in the meantime. So the
      // timeout counts only if there is still no new data after the event loop has polled its sockets.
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
        response = incoming.on('error', ignore);
        resolve(response);
      })
      .end(body);
  });
}
