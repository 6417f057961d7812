// Node's `fetch` does not say whether a request was sent, nor where a redirect leads before it follows it. Its
// dispatcher and its diagnostics channels do. Both are documented by undici, but are no part of Node's own API.
import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { runInThisContext } from 'node:vm';
import { Logger } from '@nestjs/common';

/** The part of undici's `DispatchOptions` that is needed. */
export interface DispatchOptions {
  readonly origin: string;
  readonly path: string;
  readonly method: string;
  /** As `fetch` gives them, by name. */
  readonly headers: Readonly<Record<string, string>>;
}

export interface Dispatcher {
  dispatch(options: DispatchOptions, handler: unknown): boolean;
  /** `fetch` reads it, to hand a mock the body as it was given. */
  readonly isMockActive?: boolean;
}

/** A dispatcher that queues or mocks a request makes none of these calls. */
export interface RequestObserver {
  onCreated(): void;
  onSent(socket: Socket): void;
  onHead(status: number): void;
  onError(error: unknown): void;
}

/** What is needed of the handler that `fetch` gives its dispatcher. Undici 8 has replaced the first three methods. */
interface Handler {
  onData?(chunk: Buffer): boolean | undefined;
  onComplete?(...details: unknown[]): void;
  onError?(error: unknown): void;
  onResponseData?(controller: object, chunk: Buffer): void;
  onResponseEnd?(...details: unknown[]): void;
  onResponseError?(controller: unknown, error: unknown): void;
}

interface Message {
  readonly request: object;
  readonly socket: Socket;
  readonly response: { readonly statusCode: number };
  readonly error: unknown;
}

const DISPATCHER_API = Number.parseInt(process.versions['undici'] ?? '0') >= 8 ? 2 : 1;
const GLOBAL_DISPATCHER = Symbol.for(`undici.globalDispatcher.${DISPATCHER_API}`);

const observers = new WeakMap<object, RequestObserver>();
const firstErrors = new WeakMap<Socket, Error | undefined>();
let dispatching: RequestObserver | undefined;
let isSubscribed = false;
let nodeGlobal: Partial<Record<symbol, Dispatcher>> | undefined;
let hasWarned = false;

/** The dispatcher that `fetch` uses by default. It exists once a class such as `Headers` has been used. */
export function globalDispatcher(): Dispatcher | undefined {
  // Under Jest, `globalThis` is not the object that Node's `fetch` reads.
  nodeGlobal ??= runInThisContext('globalThis') as Record<symbol, Dispatcher>;
  const dispatcher = nodeGlobal[GLOBAL_DISPATCHER];
  if (!dispatcher && !hasWarned) {
    hasWarned = true;
    new Logger('DiscoveryHttp').warn(
      'The dispatcher of fetch was not found in this version of Node. Calls are still balanced, but a lost machine is not noticed, and a redirect is followed as fetch would follow it.',
    );
  }
  return dispatcher;
}

/** Dispatches a request, and tells `observer` what becomes of it. */
export function dispatchObserved(
  dispatcher: Dispatcher,
  options: DispatchOptions,
  handler: unknown,
  observer: RequestObserver,
): boolean {
  if (!isSubscribed) subscribeAll();
  dispatching = observer;
  try {
    return dispatcher.dispatch(options, handler);
  } finally {
    dispatching = undefined;
  }
}

/** The first error of a TLS connection. Undici reports only the close that follows an alert. */
export function firstErrorOf(socket: Socket | undefined): Error | undefined {
  return socket && firstErrors.get(socket);
}

/**
 * Lets `fetch` take in up to `maxBytes` of a body that nobody reads yet, where it would stop after a few kilobytes.
 * `onEnd` is called when the body has arrived, or with the error that broke it.
 */
export function receiveAhead(given: unknown, maxBytes: number, onEnd: (error?: unknown) => void): void {
  const handler = given as Handler;
  const { onData, onComplete, onError, onResponseData, onResponseEnd, onResponseError } = handler;
  let bytes = 0;
  const hasRoom = (chunk: Buffer): boolean => (bytes += chunk.length) <= maxBytes;
  if (onData && onComplete && onError) {
    handler.onData = (chunk) => {
      const wantsMore = onData.call(handler, chunk) !== false;
      return hasRoom(chunk) || wantsMore;
    };
    handler.onComplete = (...details) => (onEnd(), onComplete.apply(handler, details));
    handler.onError = (error) => (onEnd(error), onError.call(handler, error));
  } else if (onResponseData && onResponseEnd && onResponseError) {
    handler.onResponseData = (controller, chunk) => {
      const unpaused = Object.assign(Object.create(controller) as typeof controller, { pause: () => {} });
      onResponseData.call(handler, hasRoom(chunk) ? unpaused : controller, chunk);
    };
    handler.onResponseEnd = (...details) => (onEnd(), onResponseEnd.apply(handler, details));
    handler.onResponseError = (controller, error) => (
      onEnd(error),
      onResponseError.call(handler, controller, error)
    );
  } else onEnd();
}

function subscribeAll(): void {
  isSubscribed = true;
  subscribe('undici:request:create', (message) => {
    if (!dispatching) return;
    // A proxy's CONNECT may follow within the same dispatch, and is not the caller's request.
    observers.set((message as Message).request, dispatching);
    dispatching.onCreated();
    dispatching = undefined;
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

function forward(channel: string, tell: (observer: RequestObserver, message: Message) => void): void {
  subscribe(channel, (message) => {
    const observer = observers.get((message as Message).request);
    if (observer) tell(observer, message as Message);
  });
}
