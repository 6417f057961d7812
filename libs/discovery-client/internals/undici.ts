// Node's `fetch` does not say whether a request was sent, nor where a redirect leads before it follows it. Undici, the
// library behind `fetch`, reveals both through its dispatcher and its diagnostics channels. Undici documents those two,
// but they are no part of Node's own API, and these details are not documented at all:
// - the global symbol under which the default dispatcher is kept;
// - which of undici's two handler interfaces `fetch` implements, and that the handler's methods can be replaced;
// - that `fetch` gives the dispatcher its headers as a plain object.
import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { runInThisContext } from 'node:vm';
import { Logger } from '@nestjs/common';
import { PrivatePart } from '#common';

/** The members of undici's `DispatchOptions` that Muster reads. */
export interface DispatchOptions {
  readonly origin: string;
  readonly path: string;
  readonly method: string;
  /** Read these with `headersByName`, which checks their form. */
  readonly headers: unknown;
}

/** The object to which `fetch` hands each request that it wants sent, including those that follow a redirect. */
export interface Dispatcher {
  dispatch(options: DispatchOptions, handler: unknown): boolean;
  /** True for undici's `MockAgent`. `fetch` then passes on the body as the app gave it, so that a mock can match it. */
  readonly isMockActive?: boolean;
}

/** Is told how one request proceeds. If the dispatcher queues or mocks the request, none of these methods is called. */
export interface RequestObserver {
  /** Undici has accepted the request, and now needs a connection for it. */
  onCreated(): void;
  /** The request's headers are being written to `socket`. */
  onSent(socket: Socket): void;
  /** The status line and headers of a response have arrived. The response may be an interim one, such as a 103. */
  onHead(status: number): void;
  onError(error: unknown): void;
}

/** The callbacks through which `fetch` receives a body. From undici 8 on, it has the last three instead of the first. */
interface Handler {
  onData?(chunk: Buffer): boolean | undefined;
  onComplete?(...details: unknown[]): void;
  onError?(error: unknown): void;
  onResponseData?(controller: object, chunk: Buffer): void;
  onResponseEnd?(...details: unknown[]): void;
  onResponseError?(controller: unknown, error: unknown): void;
}

/** A message on one of undici's diagnostics channels. Each channel has `request`, and some of the other members. */
interface ChannelMessage {
  readonly request: object;
  readonly socket: Socket;
  readonly response: { readonly statusCode: number };
  readonly error: unknown;
}

const DISPATCHER_API = Number.parseInt(process.versions['undici'] ?? '0') >= 8 ? 2 : 1;
const DISPATCHER_SYMBOL = Symbol.for(`undici.globalDispatcher.${DISPATCHER_API}`);

const GLOBAL_DISPATCHER = new PrivatePart(
  'Node',
  'the global dispatcher of fetch',
  'Calls are still balanced, but a lost machine is not noticed, and a redirect is followed as fetch would follow it.',
);
const BODY_HANDLER = new PrivatePart(
  'Node',
  'the methods through which fetch receives a body',
  'A call through DiscoveryHttp whose connection breaks within the body of the answer is not retried.',
);
const DISPATCHED_HEADERS = new PrivatePart(
  'Node',
  'the headers that fetch gives its dispatcher',
  'If the app has an AttemptHook, a call through DiscoveryHttp that is redirected to another host fails.',
);

const log = new Logger('DiscoveryHttp');
const observers = new WeakMap<object, RequestObserver>();
const firstErrors = new WeakMap<Socket, Error | undefined>();
/** The observer of the request that is being dispatched at this moment, until undici has announced that request. */
let pendingObserver: RequestObserver | undefined;
let isSubscribed = false;
let nodeGlobal: Partial<Record<symbol, Dispatcher>> | undefined;

/**
 * Returns the dispatcher that `fetch` uses by default. Node creates it when it loads undici, so call this only after
 * one of undici's classes, such as `Headers`, has been used.
 */
export function globalDispatcher(): Dispatcher | undefined {
  // Under Jest, `globalThis` is not the object that Node's `fetch` reads.
  nodeGlobal ??= runInThisContext('globalThis') as Record<symbol, Dispatcher>;
  const dispatcher = nodeGlobal[DISPATCHER_SYMBOL];
  GLOBAL_DISPATCHER.check(dispatcher !== undefined, log);
  return dispatcher;
}

/** Dispatches a request, and reports its progress to `observer`. */
export function dispatchObserved(
  dispatcher: Dispatcher,
  options: DispatchOptions,
  handler: unknown,
  observer: RequestObserver,
): boolean {
  if (!isSubscribed) subscribeAll();
  pendingObserver = observer;
  try {
    return dispatcher.dispatch(options, handler);
  } finally {
    pendingObserver = undefined;
  }
}

/** Returns the headers of a dispatched request. Throws if they have another form, so that none is sent unexamined. */
export function headersByName({ headers }: DispatchOptions): Readonly<Record<string, string>> {
  const isRecord = typeof headers === 'object' && headers !== null && !(Symbol.iterator in headers);
  if (!DISPATCHED_HEADERS.check(isRecord, log))
    throw new Error('The headers of the redirected request cannot be read in this version of Node.');
  return headers as Record<string, string>;
}

/**
 * Returns the first error that a TLS socket has emitted. When a server sends a TLS alert, as it does to reject the
 * client's certificate, undici reports only that the connection was closed, and this error has the real cause.
 */
export function firstErrorOf(socket: Socket | undefined): Error | undefined {
  return socket && firstErrors.get(socket);
}

/**
 * Makes `fetch` take in up to `maxBytes` of a body that nobody reads yet. By itself it would pause the connection after
 * a few kilobytes. `fetchHandler` is the handler that `fetch` has given its dispatcher. `onEnd` is called when the whole
 * body has arrived, or with the error that broke it. If the handler is of an unknown kind, `onEnd` is called at once.
 */
export function receiveAhead(
  fetchHandler: unknown,
  maxBytes: number,
  onEnd: (error?: unknown) => void,
): void {
  const handler = fetchHandler as Handler;
  const { onData, onComplete, onError, onResponseData, onResponseEnd, onResponseError } = handler;
  let receivedBytes = 0;
  if (onData && onComplete && onError) {
    handler.onData = (chunk) => {
      receivedBytes += chunk.length;
      // In this interface, a handler pauses the connection by returning false.
      const wantsMore = onData.call(handler, chunk) !== false;
      return wantsMore || receivedBytes <= maxBytes;
    };
    handler.onComplete = (...details) => {
      onEnd();
      return onComplete.apply(handler, details);
    };
    handler.onError = (error) => {
      onEnd(error);
      return onError.call(handler, error);
    };
  } else if (onResponseData && onResponseEnd && onResponseError) {
    handler.onResponseData = (controller, chunk) => {
      receivedBytes += chunk.length;
      // In this interface, a handler pauses the connection through the controller, so it gets one that ignores that.
      const unpausable = Object.assign(Object.create(controller) as typeof controller, { pause: () => {} });
      onResponseData.call(handler, receivedBytes <= maxBytes ? unpausable : controller, chunk);
    };
    handler.onResponseEnd = (...details) => {
      onEnd();
      return onResponseEnd.apply(handler, details);
    };
    handler.onResponseError = (controller, error) => {
      onEnd(error);
      return onResponseError.call(handler, controller, error);
    };
  } else {
    BODY_HANDLER.check(false, log);
    onEnd();
  }
}

function subscribeAll(): void {
  isSubscribed = true;
  subscribe('undici:request:create', (message) => {
    if (!pendingObserver) return;
    observers.set((message as ChannelMessage).request, pendingObserver);
    pendingObserver.onCreated();
    // A proxy agent may create a CONNECT request within the same dispatch, which must not be taken for the caller's.
    pendingObserver = undefined;
  });
  forward('undici:client:sendHeaders', (observer, { socket }) => {
    if ('encrypted' in socket && !firstErrors.has(socket)) {
      firstErrors.set(socket, undefined);
      socket.once('error', (error) => firstErrors.set(socket, error));
    }
    observer.onSent(socket);
  });
  forward('undici:request:headers', (observer, { response }) => observer.onHead(response.statusCode));
  forward('undici:request:error', (observer, { error }) => observer.onError(error));
}

/** Calls `notify` for each message on the channel that concerns an observed request. */
function forward(
  channel: string,
  notify: (observer: RequestObserver, message: ChannelMessage) => void,
): void {
  subscribe(channel, (message) => {
    const observer = observers.get((message as ChannelMessage).request);
    if (observer) notify(observer, message as ChannelMessage);
  });
}
