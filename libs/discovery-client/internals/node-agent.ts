// `addRequest` is how `node:http` hands a request to its agent. Every agent on npm relies on it, but Node does not
// document it. It is the only place that sees a request's own options, or the request that axios has made.
import { Agent, type ClientRequest, type ClientRequestArgs } from 'node:http';
import type { Duplex } from 'node:stream';

type AddRequest = (request: ClientRequest, options: ClientRequestArgs) => void;

const observedAgents = new WeakMap<object, object>();
let observer: ((request: ClientRequest) => void) | undefined;

/** A stand-in for `agent` that shows `observeRequest` what it is given. It is the same one each time. */
export function observedAgent<A extends object>(agent: A): A {
  if (typeof addRequestOf(agent) !== 'function') return agent;
  let observed = observedAgents.get(agent);
  if (!observed) {
    const addRequest: AddRequest = (request, options) => {
      const tell = observer;
      observer = undefined;
      tell?.(request);
      addRequestOf(agent).call(agent, request, options);
    };
    observed = new Proxy(agent, {
      get: (target, key) => (key === 'addRequest' ? addRequest : Reflect.get(target, key)),
    });
    observedAgents.set(agent, observed);
  }
  return observed as A;
}

/** Runs `start`, and gives its result with the first request that an observed agent was given before it returned. */
export function observeRequest<T>(start: () => T): { result: T; request: ClientRequest | undefined } {
  let request: ClientRequest | undefined;
  observer = (given) => (request = given);
  try {
    const result = start();
    return { result, request };
  } finally {
    observer = undefined;
  }
}

/** Lets `listener` see each request with its own options, before Node fills in its defaults or queues it. */
export function onRequest(agent: Agent, listener: AddRequest): void {
  const addRequest: AddRequest = (request, options) => {
    listener(request, options);
    addRequestOf(Agent.prototype).call(agent, request, options);
  };
  Object.defineProperty(agent, 'addRequest', { value: addRequest, configurable: true, writable: true });
}

/**
 * Lets `listener` see a socket whose request has ended, before the agent can give it to a request that is queued
 * under `maxSockets`. The documented `keepSocketAlive` is not called for such a socket.
 */
export function onSocketFree(agent: Agent, listener: (socket: Duplex) => void): void {
  agent.prependListener('free', listener);
}

/** Whether the answer to a `ClientRequest` has begun. Node keeps it in `res`, which it does not document. */
export function hasResponse(request: unknown): boolean {
  return Boolean((request as { res?: unknown } | undefined)?.res);
}

function addRequestOf(agent: object): AddRequest {
  return (agent as { addRequest: AddRequest }).addRequest;
}
