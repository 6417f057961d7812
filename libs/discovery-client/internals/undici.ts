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
  onComplete(): void;
  onError(error: unknown): void;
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

function subscribeAll(): void {
  isSubscribed = true;
  subscribe('undici:request:create', (message) => {
    if (!dispatching) return;
    // A proxy's CONNECT may follow within the same dispatch, and is not the caller's request.
    observers.set((message as Message).request, dispatching);
    dispatching.onCreated();
    dispatching = undefined;
  });
  forward('undici:client:sendHeaders', (observer, { socket }) => observer.onSent(socket));
  forward('undici:request:headers', (observer, { response }) => observer.onHead(response.statusCode));
  forward('undici:request:trailers', (observer) => observer.onComplete());
  forward('undici:request:error', (observer, { error }) => observer.onError(error));
}

function forward(channel: string, tell: (observer: RequestObserver, message: Message) => void): void {
  subscribe(channel, (message) => {
    const observer = observers.get((message as Message).request);
    if (observer) tell(observer, message as Message);
  });
}
