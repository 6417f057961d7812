// The undocumented parts of Node's HTTP client that `DiscoveryAgent` and the axios adapter rely on:
// - `Agent#addRequest` is how `node:http` hands a request to its agent. Every agent on npm relies on it. No documented
//   method sees a request's own options, or the `ClientRequest` that axios has made.
// - The agent's `free` event says that a request has finished with its socket. The documented `keepSocketAlive` is not
//   called when another request is queued for that socket.
// - `Agent#options` holds the options that the agent adds to each request.
// - `ClientRequest#res` holds the response. The documented `response` event cannot be used for a request that axios
//   makes after a redirect, because Muster first sees that request in an error.
import { Agent, ClientRequest, type ClientRequestArgs } from 'node:http';
import type { Duplex } from 'node:stream';
import { Logger } from '@nestjs/common';
import { PrivatePart } from '#common';

type AddRequest = (request: ClientRequest, options: ClientRequestArgs) => void;

const ADD_REQUEST = new PrivatePart(
  'Node',
  'the method addRequest of http.Agent',
  'Requests through DiscoveryAgent fail, and calls through axios do not notice a frozen instance or a lost machine.',
);
const FREE_EVENT = new PrivatePart(
  'Node',
  'the event "free" of http.Agent',
  'If you set maxSockets on DiscoveryAgent, a request that had to wait for a socket fails.',
);
const AGENT_OPTIONS = new PrivatePart(
  'Node',
  'the field options of http.Agent',
  'The connections of DiscoveryAgent use only the options of each request, so pass keepAlive there.',
);
const REQUEST_RESPONSE = new PrivatePart(
  'Node',
  'the field res of http.ClientRequest',
  'With an older axios, a body that cannot be decompressed counts as a broken connection.',
);

const log = new Logger('LoadBalancer');
const observedAgents = new WeakMap<object, object>();
/** The callback that `observeRequest` has set for as long as its `start` function runs. */
let pendingObserver: ((request: ClientRequest) => void) | undefined;

/**
 * Returns a proxy for `agent` that reports the requests it is given to `observeRequest`. One agent always gets the same
 * proxy. An agent that has no `addRequest` is returned unchanged, so its requests are sent but not observed.
 */
export function observedAgent<A extends object>(agent: A): A {
  const hasAddRequest = typeof addRequestOf(agent) === 'function';
  // Any other object without the method is a mistake in the app's options, which Node reports by itself.
  if (agent instanceof Agent) ADD_REQUEST.check(hasAddRequest, log);
  if (!hasAddRequest) return agent;
  let observed = observedAgents.get(agent);
  if (!observed) {
    const addRequest: AddRequest = (request, options) => {
      const observer = pendingObserver;
      pendingObserver = undefined;
      observer?.(request);
      addRequestOf(agent).call(agent, request, options);
    };
    observed = new Proxy(agent, {
      get: (target, key) => (key === 'addRequest' ? addRequest : Reflect.get(target, key)),
    });
    observedAgents.set(agent, observed);
  }
  return observed as A;
}

/** Runs `start`. Returns its result, and the first request that it has synchronously given to an `observedAgent`. */
export function observeRequest<T>(start: () => T): { result: T; request: ClientRequest | undefined } {
  let request: ClientRequest | undefined;
  pendingObserver = (given) => {
    request = given;
  };
  try {
    const result = start();
    return { result, request };
  } finally {
    pendingObserver = undefined;
  }
}

/**
 * Calls `listener` for each request that is given to `agent`, before Node queues the request or finds it a socket.
 * The listener gets the request's own options, overlaid with those of the agent, as Node would combine them.
 */
export function onRequest(agent: Agent, listener: AddRequest): void {
  if (!ADD_REQUEST.check(typeof addRequestOf(Agent.prototype) === 'function', log)) return;
  const addRequest: AddRequest = (request, options) => {
    const agentOptions = (agent as { options?: ClientRequestArgs }).options;
    AGENT_OPTIONS.check(agentOptions !== undefined, log);
    listener(request, { ...options, ...agentOptions });
    addRequestOf(Agent.prototype).call(agent, request, options);
  };
  Object.defineProperty(agent, 'addRequest', { value: addRequest, configurable: true, writable: true });
}

/** Returns the error for a request that is written to an agent's socket without having been announced to `onRequest`. */
export function unannouncedRequestError(): Error {
  return new Error(
    "The request was not sent, because it bypassed DiscoveryAgent's addRequest. HTTP mocks such as nock and msw " +
      'do that, so mock this request or switch the mock off.',
  );
}

/** Calls `listener` with each socket whose request has ended, before the agent can give it to another request. */
export function onSocketFree(agent: Agent, listener: (socket: Duplex) => void): void {
  // The constructor of Node's agent listens to this event itself.
  if (FREE_EVENT.check(agent.listenerCount('free') > 0, log)) {
    agent.prependListener('free', listener);
    return;
  }
  const keepSocketAlive = (socket: Duplex): boolean => {
    listener(socket);
    return false;
  };
  Object.defineProperty(agent, 'keepSocketAlive', { value: keepSocketAlive, configurable: true });
}

/** Whether `request` is a `ClientRequest` whose response has begun to arrive. */
export function hasResponse(request: unknown): boolean {
  if (!(request instanceof ClientRequest)) return false;
  // Node sets the field to `null` when it constructs the request.
  return REQUEST_RESPONSE.check('res' in request, log) && Boolean(Reflect.get(request, 'res'));
}

function addRequestOf(agent: object): AddRequest {
  return (agent as { addRequest: AddRequest }).addRequest;
}
