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

/**
 * Undici's codes for a malformed request, a response that exceeds the caller's own limits, and a closed dispatcher.
 * Another instance would not help with any of those.
 */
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
/** The status that is recorded for an instance whose answer was a redirect to another host or service. */
const REDIRECTED = 302;

/**
 * A redirect whose host is the name of a service. `fetch` cannot resolve that name, so it needs a balanced call of its
 * own.
 */
export interface ServiceRedirect {
  readonly target: ServiceTarget;
  readonly method: string;
}

export interface FetchResult {
  /**
   * The status to record for the instance. After a redirect to another host it is 302, whatever that host has answered.
   */
  readonly status: number;
  readonly response?: Response;
  readonly redirect?: ServiceRedirect;
}

type Cause = { readonly code?: string; readonly input?: string } | undefined;

/**
 * One `fetch` to one instance. Node still follows the redirects and builds the `Response`. This object acts as the
 * dispatcher of that `fetch` and passes each request on to the real dispatcher. That lets it learn whether a request
 * was sent, and stop at a redirect that names a service.
 */
export class FetchAttempt implements Dispatcher, RequestObserver {
  /**
   * The instance's response, from the moment that its headers arrive. It stays set if the attempt then fails within the
   * body.
   */
  response: Response | undefined;
  private readonly dispatcher: Dispatcher | undefined;
  private origin: string | undefined;
  private wasRedirected = false;
  private hasLeftInstance = false;
  private redirect: ServiceRedirect | undefined;
  // The following fields describe the latest request, of which there are several if the instance redirects.
  private method = '';
  private status: number | undefined;
  /** The socket on which a request was last sent, or `undefined` if none has been sent. */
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
    // An error of `fetch` has a `cause` if the network failed, and has none if the arguments were invalid.
    const cause = (error as Error | undefined)?.cause as Cause;
    const code = cause?.code ?? '';
    if (!cause || CALLER_CODES.has(code) || this.request.stream?.hasFailed || this.hasLeftInstance)
      return 'caller';
    if (TIMEOUT_CODES.has(code)) return 'timeout';
    // The instance has answered, but `fetch` has rejected the answer, as it does for a redirect under `redirect:
    // 'error'`.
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
    this.method = options.method;
    this.status = undefined;
    this.error = undefined;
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
    // A dispatcher that retries by itself may now send the request without that being reported, so the request can no
    // longer be taken for unsent.
    if (!this.socket) this.connection.connected(undefined);
  }

  /**
   * Whether undici itself has closed a working connection because it rejects the response, as it does after malformed
   * headers or an unrequested `100 Continue`.
   */
  private hasRefusedAnswer(cause: Cause): boolean {
    const { socket } = this;
    if (!socket || socket.readableEnded || Reflect.get(socket, 'alpnProtocol') === 'h2') return false;
    return isMalformedAnswer(cause) || cause?.code === 'UND_ERR_SOCKET';
  }

  /**
   * Recognises a redirect to a service whose name is not a valid host in a URL, such as `orders-2.0`. `fetch` fails on
   * such a location before it dispatches anything, so the location is taken from its error.
   */
  private unparsableRedirect(cause: Cause): ServiceRedirect | undefined {
    const { method, status } = this;
    if (cause?.code !== 'ERR_INVALID_URL' || cause.input === undefined || status === undefined)
      return undefined;
    const becomesGet = status === 303 ? method !== 'HEAD' : status <= 302 && method === 'POST';
    return this.redirectTo(cause.input, becomesGet ? 'GET' : method);
  }

  /**
   * Returns the redirect if its location names a known service. A redirect from a host other than the instance is never
   * followed to a service, since that call would get the app's credentials from its hooks.
   */
  private redirectTo(location: string, method: string): ServiceRedirect | undefined {
    if (this.hasLeftInstance) return undefined;
    const target = resolveServiceUrl(location);
    return target?.url.port === '' && this.isService(target) ? { target, method } : undefined;
  }
}
