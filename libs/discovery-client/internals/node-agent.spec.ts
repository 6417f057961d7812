import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { balancing } from '../../../test/support/balancing.js';
import { answering, closeStubs, stubServer } from '../../../test/support/stub-servers.js';
import { DiscoveryAgent } from '../balancing/agent/discovery-agent.js';
import { hasResponse, observedAgent, observeRequest, onRequest, onSocketFree } from './node-agent.js';

const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
const warnings = () => warn.mock.calls.map(([message]) => message);
const agents: Agent[] = [];

afterEach(() => {
  warn.mockClear();
  for (const agent of agents.splice(0)) agent.destroy();
  return closeStubs();
});

/** Returns a `DiscoveryAgent` for a service that answers `ok`, and a function that calls the service through it. */
async function orders() {
  const { origin, requests } = await stubServer(answering(200, 'ok'));
  const agent = new DiscoveryAgent(balancing({ orders: [origin] }).caller);
  agents.push(agent);
  const ask = async () => {
    const [response] = await once(get('http://orders/', { agent }), 'response');
    return text(response);
  };
  return { agent, ask, requests };
}

describe("the installed Node's HTTP client", () => {
  it('has the private parts that DiscoveryAgent uses', async () => {
    const { agent, ask } = await orders();
    agent.maxSockets = 1;
    expect(await Promise.all([ask(), ask()])).toEqual(['ok', 'ok']);
    expect(warnings()).toEqual([]);
  });

  it('shows the request that an agent is given, and whether its response has begun', async () => {
    const { origin } = await stubServer(answering(200, 'ok'));
    const { result, request } = observeRequest(() => get(origin, { agent: observedAgent(new Agent()) }));
    expect(request).toBe(result);
    expect(hasResponse(request)).toBe(false);
    const [response] = await once(request, 'response');
    await text(response);
    expect(hasResponse(request)).toBe(true);
    expect(warnings()).toEqual([]);
  });
});

it('a request that an HTTP mock sends past addRequest fails, and Node is not blamed', async () => {
  const { agent, ask, requests } = await orders();
  // Without the agent's own method, Node handles the request and Muster is not told of it.
  Reflect.deleteProperty(agent, 'addRequest');
  await expect(ask()).rejects.toThrow('HTTP mocks such as nock and msw');
  expect([requests, warnings()]).toEqual([[], []]);
});

describe('a Node that has moved', () => {
  it('addRequest gets a warning', () => {
    const prototype = Agent.prototype as any;
    const { addRequest } = prototype;
    prototype.addRequest = undefined;
    try {
      onRequest(new Agent(), () => {});
    } finally {
      prototype.addRequest = addRequest;
    }
    expect(warnings()).toEqual([expect.stringContaining('addRequest')]);
  });

  it("the agent's options gets a warning, and a request keeps its own options", () => {
    const nodesAddRequest = jest.spyOn(Agent.prototype as any, 'addRequest').mockImplementation(() => {});
    const agent: any = new Agent();
    delete agent.options;
    const seen = [];
    onRequest(agent, (_request, options) => seen.push(options));
    agent.addRequest({}, { host: 'orders' });
    nodesAddRequest.mockRestore();
    expect(seen).toEqual([{ host: 'orders' }]);
    expect(warnings()).toEqual([expect.stringContaining('the field options')]);
  });

  it('the event "free" gets a warning, and sockets are released through keepSocketAlive', () => {
    const agent = new Agent().removeAllListeners('free');
    const socket = new PassThrough();
    const freed = [];
    onSocketFree(agent, (each) => freed.push(each));
    expect(agent.keepSocketAlive(socket)).toBe(false);
    expect(freed).toEqual([socket]);
    expect(warnings()).toEqual([expect.stringContaining('the event "free"')]);
  });

  it('the event "free" never sends a queued request to the instance of the one before it', async () => {
    const { agent, ask, requests } = await orders();
    const [mustersListener] = agent.listeners('free');
    agent.off('free', mustersListener as never);
    agent.maxSockets = 1;
    const outcomes = await Promise.allSettled([ask(), ask()]);
    expect(outcomes).toMatchObject([
      { value: 'ok' },
      { reason: { message: expect.stringContaining('one socket for two requests') } },
    ]);
    expect(requests).toHaveLength(1);
  });

  it("a request's response gets a warning, and the request counts as unanswered", async () => {
    const { origin } = await stubServer(answering(200, 'ok'));
    const request = get(origin, { agent: false }, (response) => response.resume());
    await once(request, 'close');
    Reflect.deleteProperty(request, 'res');
    expect(hasResponse(request)).toBe(false);
    expect(warnings()).toEqual([expect.stringContaining('the field res')]);
  });
});
