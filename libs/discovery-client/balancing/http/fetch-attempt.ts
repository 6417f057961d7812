import type { Socket } from 'node:net';
import {
  type Dispatcher,
  dispatchObserved,
  type DispatchOptions,
  firstErrorOf,
  globalDispatcher,
  headersByName,
  type RequestObserver,
} from '../../internals/undici.js';
import type { Blame, ConnectionObserver } from '../calling/call.js';
import { failedToConnect, isCertificateRejected, isMalformedAnswer } from '../calling/connection-errors.js';
import type { OutgoingRequest } from './outgoing-request.js';
import { ReadAhead } from './read-ahead.js';
import { withoutHookChanges } from './redirects.js';
import { resolveServiceUrl, type ServiceTarget } from './service-url.js';

/** The request is malformed, or the answer exceeds the caller's own limits. No other instance would do better. */
const CALLER_CODES = new Set([
  'UND_ERR_INVALID_ARG',
  'UND_ERR_NOT_SUPPORTED',
  'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH',
  'UND_ERR_HEADERS_OVERFLOW',
  'UND_ERR_RES_EXCEEDED_MAX_SIZE',
  'UND_ERR_DESTROYED',
  'UND_ERR_CLOSED',
]);
const TIMEOUT_CODES = new Set(['UND_ERR_HEADERS_TIMEOUT', 'UND_ERR_BODY_TIMEOUT']);
/** What an instance is taken to have answered when it has sent the caller elsewhere. */
const REDIRECTED = 302;

/** A redirect that names a service, and so needs a call by name of its own. */
export interface ServiceRedirect {
  readonly target: ServiceTarget;
  readonly method: string;
}

export interface FetchResult {
  /** The instance's own status, which is not the response's after a redirect to another host. */
  readonly status: number;
  readonly response?: Response;
  readonly redirect?: ServiceRedirect;
}

type Cause = { readonly code?: string; readonly input?: string } | undefined;

/**
 * One `fetch` to one instance. Node follows the redirects and makes the `Response`. This object stands in as its
 * dispatcher, only to learn what became of each request, and to stop at a redirect that names a service.
 */
export class FetchAttempt implements Dispatcher, RequestObserver {
  /** Present from the instance's final head on, also if the attempt then fails within the body. */
  response: Response | undefined;
  private readonly dispatcher: Dispatcher | undefined;
  private origin: string | undefined;
  private wasRedirected = false;
  private hasLeftInstance = false;
  private redirect: ServiceRedirect | undefined;
  // These describe the latest request.
  private method = '';
  private status: number | undefined;
  /** Absent until a request has been sent. */
  private socket: Socket | undefined;
  private readAhead: ReadAhead | undefined;
  private error: unknown;

  constructor(
    private readonly request: OutgoingRequest,
    private readonly headers: Headers,
    private readonly connection: ConnectionObserver,
    private readonly isService: (target: ServiceTarget) => boolean,
    private readonly isRepeatable: boolean,
  ) {
    this.dispatcher = (request.init.dispatcher as Dispatcher | undefined) ?? globalDispatcher();
  }

  get isMockActive(): boolean | undefined {
    return this.dispatcher?.isMockActive;
  }

  async send(url: string, signal: AbortSignal): Promise<FetchResult> {
    const init = this.request.open(this.headers, signal);
    if (this.dispatcher) init.dispatcher = this as unknown as RequestInit['dispatcher'];
    let response: Response;
    try {
      response = await fetch(url, init);
    } catch (error) {
      const redirect = this.redirect ?? this.unparsableRedirect((error as Error | undefined)?.cause as Cause);
      if (redirect) return { status: REDIRECTED, redirect };
      throw error;
    }
    if (this.hasLeftInstance) return { status: REDIRECTED, response };
    this.connection.answering();
    this.response = response;
    await this.readAhead?.wait(response, signal);
    return { status: response.status, response };
  }

  blame(error: unknown): Blame {
    // `fetch` gives a network error a cause, and an error in its arguments none.
    const cause = (error as Error | undefined)?.cause as Cause;
    const code = cause?.code ?? '';
    if (!cause || CALLER_CODES.has(code) || this.request.stream?.hasFailed || this.hasLeftInstance)
      return 'caller';
    if (TIMEOUT_CODES.has(code)) return 'timeout';
    // The instance has answered, and `fetch` does not accept the answer, as when a redirect is not allowed.
    if (this.status !== undefined && cause !== this.error) return 'caller';
    const isUnsent = this.socket
      ? isCertificateRejected(firstErrorOf(this.socket)) || failedToConnect(cause)
      : cause === this.error || failedToConnect(cause);
    if (isUnsent) return this.wasRedirected ? 'instance' : 'unsent';
    return this.hasRefusedAnswer(cause) ? 'unreadable' : 'instance';
  }

  dispatch(options: DispatchOptions, handler: unknown): boolean {
    this.wasRedirected = this.origin !== undefined;
    this.origin ??= options.origin;
    [this.method, this.status, this.error] = [options.method, undefined, undefined];
    if (options.origin !== this.origin && !this.hasLeftInstance) {
      this.redirect = this.redirectTo(options.origin + options.path, options.method);
      if (this.redirect) throw new Error('The redirect names a service.');
      this.hasLeftInstance = true;
      this.connection.connected(undefined);
    }
    if (this.isRepeatable && !this.hasLeftInstance) this.readAhead = new ReadAhead(handler);
    if (this.hasLeftInstance && this.headers !== this.request.headers)
      options = {
        ...options,
        headers: withoutHookChanges(headersByName(options), this.request.headers, this.headers),
      };
    return dispatchObserved(this.dispatcher!, options, handler, this);
  }

  onCreated(): void {
    if (!this.wasRedirected) this.connection.connecting();
  }

  onSent(socket: Socket): void {
    this.socket = socket;
    if (!this.hasLeftInstance) this.connection.connected(socket);
  }

  onHead(status: number): void {
    if (status >= 200) this.status = status;
  }

  onError(error: unknown): void {
    this.error = error;
    // A dispatcher that retries by itself may now send the request unobserved.
    if (!this.socket) this.connection.connected(undefined);
  }

  /** Undici has closed a sound connection itself, as it does after a malformed head or a `100` that nobody asked for. */
  private hasRefusedAnswer(cause: Cause): boolean {
    const { socket } = this;
    if (!socket || socket.readableEnded || Reflect.get(socket, 'alpnProtocol') === 'h2') return false;
    return isMalformedAnswer(cause) || cause?.code === 'UND_ERR_SOCKET';
  }

  /** No URL can have a name such as `orders-2.0` as its host, so `fetch` fails on such a location. */
  private unparsableRedirect(cause: Cause): ServiceRedirect | undefined {
    const { method, status } = this;
    if (cause?.code !== 'ERR_INVALID_URL' || cause.input === undefined || status === undefined)
      return undefined;
    const becomesGet = status === 303 ? method !== 'HEAD' : status <= 302 && method === 'POST';
    return this.redirectTo(cause.input, becomesGet ? 'GET' : method);
  }

  /** Another host cannot send the caller to a service, since that call would carry the app's credentials. */
  private redirectTo(location: string, method: string): ServiceRedirect | undefined {
    if (this.hasLeftInstance) return undefined;
    const target = resolveServiceUrl(location);
    return target?.url.port === '' && this.isService(target) ? { target, method } : undefined;
  }
}
