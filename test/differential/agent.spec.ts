import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import axios from 'axios';
import fc from 'fast-check';
import { DiscoveryAgent } from '#discovery-client/index';
import { certificate, describeError, expectSame, fleetOf, type Outcome, type Side } from './support/fleet.js';
import {
  type Answer,
  chunks,
  HANGING,
  HANGING_BODY,
  headersArbitrary,
  methodArbitrary,
  OK,
  pathArbitrary,
  planArbitrary,
  UNUSUAL_SERVERS,
} from './support/http-cases.js';
import { CASES, GENERATED_MS, SEED } from './support/limits.js';
import { optionsOf } from './support/options-of.js';

const fleet = await fleetOf<Answer[]>('http-server.mjs');
const agentOf = ({ app }: Side) => app?.get(DiscoveryAgent) ?? new http.Agent({ keepAlive: true });

/**
 * Makes a call by address and by name. With the agent, the `Host` header names the service, which is a documented
 * difference, so the name is compared as if it were the address.
 */
async function twice(plan: Answer[], call: (side: Side) => unknown): Promise<Outcome[]> {
  return fleet.twice(plan, call, { nameIsAddress: true });
}

type Options = (side: Side) => any;
type Send = (request: ClientRequest) => unknown;
const EVENTS = ['continue', 'information', 'timeout', 'response', 'upgrade', 'connect', 'error'];

function describeHead({ statusCode, statusMessage, httpVersion, rawHeaders, headers }: IncomingMessage) {
  return { statusCode, statusMessage, httpVersion, rawHeaders, headers };
}

/** Sends a request, and returns the events and the body that its caller sees until the request closes. */
async function exchange(request: ClientRequest, send: Send = (it) => it.end()) {
  const events = [];
  const seen = { events, body: '', end: undefined as unknown };
  let reading: Promise<unknown>;
  for (const event of EVENTS)
    request.on(event, (detail) =>
      events.push([event, event === 'error' ? describeError(detail) : detail && describeHead(detail)]),
    );
  request.on('response', (response) => {
    response.setEncoding('latin1').on('data', (text) => {
      seen.body += text;
    });
    reading = once(response, 'end').then(
      () => {
        seen.end = [response.complete, response.rawTrailers];
      },
      (error) => {
        seen.end = describeError(error);
      },
    );
  });
  for (const event of ['upgrade', 'connect'])
    request.on(event, (_, socket, head) => {
      socket.end('ping');
      reading = socket.toArray().then((pieces) => {
        seen.body = head + pieces.join('');
      });
    });
  const closed = new Promise((resolve) => request.on('close', resolve));
  await send(request);
  await closed;
  await reading;
  return seen;
}

const callWith = (options: Options, send?: Send) => (side: Side) =>
  exchange(http.request(`http://${side.host()}/work`, { agent: agentOf(side), ...options(side) }), send);

const fixed =
  (options: object): Options =>
  () =>
    options;
const destroyAtTimeout: Send = (request) => request.on('timeout', () => request.destroy()).end();
const WRITERS: Record<string, Send> = {
  nothing: (request) => request.end(),
  'one piece': (request) => request.end('héllo'),
  'several pieces': (request) => {
    request.write('a');
    request.write(Buffer.from([255]));
    request.end('é', 'latin1');
  },
  'a head of its own': async (request) => {
    request.flushHeaders();
    await sleep(20);
    request.end('late');
  },
  trailers: (request) => {
    request.write('a');
    request.addTrailers({ 'X-Sum': '1' });
    request.end();
  },
  '3 MB through a pipe': (request) => Readable.from(chunks(30, 100_000)).pipe(request),
};
const TWICE: Answer[] = [{ raw: 'HTTP/1.1 200 OK\r\nAge: 1\r\nAge: 2\r\nConnection: close\r\n\r\nok' }];
const addressOf = (side: Side) => new URL(`http://${side.host()}`);

/**
 * The test cases for each option of `http.request`. A case has a name, the options, and optionally the server's plan,
 * how often a handler must run, and the function that writes the request.
 */
const OPTIONS: Record<string, [string, Options, Answer[]?, number?, Send?][]> = {
  method: [
    ...['HEAD', 'OPTIONS', 'DELETE', 'patch', 'PROPFIND'].map((method): [string, Options] => [
      method,
      fixed({ method }),
    ]),
    ['CONNECT', fixed({ method: 'CONNECT', path: 'db.example:5432' })],
    ['one that is no token', fixed({ method: 'A B' }), OK, 0],
  ],
  path: ['*', '//a/../b?c#d', 'http://other.example/x', '/%zz'].map((path) => [
    path,
    fixed({ method: 'OPTIONS', path }),
  ]),
  headers: [
    [
      'with several values',
      fixed({ headers: { 'X-Spelt': 'So', 'x-list': ['1', '2'], Cookie: ['a=1', 'b=2'], 'x-empty': '' } }),
    ],
    ['as a raw list', fixed({ headers: ['Host', 'h', 'X-A', '1', 'x-a', 'caf\xe9'] })],
    ['with a Host', fixed({ headers: { Host: 'virtual.example' } })],
    ['that close the connection', fixed({ headers: { Connection: 'close' } })],
    ['that ask for an upgrade', fixed({ headers: { Connection: 'Upgrade', Upgrade: 'echo' } })],
    ...[OK, [{ status: 503 }], [{ status: 417, isEarly: true }]].map(
      (plan): [string, Options, Answer[], number, Send] => [
        `that expect "continue", and get ${plan[0].status ?? 200}`,
        fixed({ method: 'POST', headers: { Expect: '100-continue' } }),
        plan,
        1,
        (request) => request.on('continue', () => request.end('body')),
      ],
    ),
  ],
  uniqueHeaders: [['a name', fixed({ headers: { 'x-list': ['1', '2'] }, uniqueHeaders: ['x-list'] })]],
  joinDuplicateHeaders: [true, false].map((join) => [
    `${join}`,
    fixed({ joinDuplicateHeaders: join }),
    TWICE,
  ]),
  auth: [['a login', fixed({ auth: 'user:pass' })]],
  setHost: [['false', fixed({ setHost: false, headers: { host: 'own' } })]],
  hostname: [
    ['in capitals', (side) => ({ hostname: addressOf(side).hostname.toUpperCase(), headers: { host: 'h' } })],
  ],
  host: [['alone', (side) => ({ hostname: undefined, host: addressOf(side).hostname })]],
  port: [['a number', (side) => ({ port: Number(addressOf(side).port || 8080), headers: { host: 'h' } })]],
  defaultPort: [
    ['a number', (side) => ({ defaultPort: Number(addressOf(side).port || 8080), headers: { host: 'h' } })],
  ],
  protocol: [['https', fixed({ protocol: 'https:' }), OK, 0]],
  localAddress: [['another', fixed({ localAddress: '127.0.0.2' }), [{ notesClient: true }]]],
  localPort: [['any', fixed({ localPort: 0 })]],
  family: [['4', fixed({ family: 4 })]],
  hints: [['none', fixed({ hints: 0 })]],
  lookup: [
    [
      'one that an address does not need',
      fixed({ lookup: (_host, _options, done) => done(new Error('asked')) }),
    ],
  ],
  socketPath: [['a path', ({ ports }) => ({ socketPath: ports.socket, headers: { host: 'h' } })]],
  maxHeaderSize: [
    ['a larger one', fixed({ maxHeaderSize: 40_000 }), [{ headers: { 'x-long': 'x'.repeat(20_000) } }]],
    ['a smaller one', fixed({ maxHeaderSize: 100 }), [{ headers: { 'x-long': 'x'.repeat(200) } }]],
  ],
  insecureHTTPParser: [
    ['true', fixed({ insecureHTTPParser: true }), [{ raw: 'HTTP/1.1 200 OK\r\nX-Odd: a\x01b\r\n\r\nok' }]],
  ],
  timeout: [
    ['that only tells', fixed({ timeout: 500 }), [{ delayMs: 1300 }]],
    ['that ends the wait for the head', fixed({ timeout: 1000 }), HANGING, 1, destroyAtTimeout],
    ['that ends the wait for the body', fixed({ timeout: 1000 }), HANGING_BODY, 1, destroyAtTimeout],
    [
      'that a steady download outlasts',
      fixed({ timeout: 1000 }),
      [{ size: 80, pieces: 8, gapMs: 250 }],
      1,
      destroyAtTimeout,
    ],
    ['set by the method', fixed({}), HANGING, 1, (request) => destroyAtTimeout(request.setTimeout(1000))],
  ],
  signal: [
    ['that has aborted', () => ({ signal: AbortSignal.abort() }), OK, 0],
    ['that aborts before the head', () => ({ signal: AbortSignal.timeout(1000) }), HANGING],
    ['that aborts in the body', () => ({ signal: AbortSignal.timeout(1000) }), HANGING_BODY],
  ],
  // Node does not call this function when the request has an agent. If it did, the function would throw.
  createConnection: [['a function', fixed({ createConnection: () => JSON.parse('') })]],
};

describe('a request through the agent is as by address', () => {
  it.each(UNUSUAL_SERVERS)('for a %s to a server that %s', async (method, _, plan) => {
    const send = WRITERS[method === 'GET' ? 'nothing' : 'one piece'];
    expectSame(await twice(plan, callWith(fixed({ method }), send)));
  });

  it('has a case for every option but the agent itself', () => {
    const options = optionsOf("import('node:http').RequestOptions");
    expect([...Object.keys(OPTIONS), 'agent', '_defaultAgent'].sort()).toEqual(options);
  });

  describe.each(Object.entries(OPTIONS))('with the option %s', (_, cases) => {
    for (const [name, options, plan = OK, runs = 1, send] of cases)
      it(name, async () => expectSame(await twice(plan, callWith(options, send)), runs));
  });

  it.each(Object.entries(WRITERS))('when the caller writes %s', async (_, send) => {
    expectSame(await twice(OK, callWith(fixed({ method: 'PUT' }), send)));
  });

  it('when the caller gives up within its own body', async () => {
    const send: Send = async (request) => {
      request.write('start');
      await sleep(500);
      request.destroy();
    };
    expectSame(await twice(OK, callWith(fixed({ method: 'PUT' }), send)));
  });

  it('when the server answers each piece of a request that is still being sent', async () => {
    const send: Send = (request) => request.on('response', () => request.end('two')).write('one');
    const outcomes = await twice([{ echoes: true }], callWith(fixed({ method: 'PUT' }), send));
    expectSame(outcomes);
    expect(outcomes[1].result.body).toBe('onetwo');
  });

  it.each(['HTTP/1.1 413 Too Large\r\n\r\nno', ''])(
    'when the server reads no further, sends %j and closes its side',
    async (raw) => {
      const call = async (side: Side) => {
        const request = http.request(`http://${side.host()}/`, { agent: agentOf(side), method: 'POST' });
        request.on('error', () => {}).write(Buffer.alloc(50_000_000));
        const [response] = await once(request, 'response');
        const body = (await response.toArray()).join('');
        request.destroy();
        return [response.statusCode, body];
      };
      const [byAddress, byName] = await twice([{ isEarly: true, delayMs: 200, raw }], call);
      expect([byName.result, byName.runs]).toEqual([byAddress.result, byAddress.runs]);
    },
  );

  it('over TLS', async () => {
    const call = (side: Side) => {
      const options = { ca: certificate.cert, headers: { host: 'localhost' } };
      return exchange(
        side.app
          ? http.request('http://secure/', { ...options, agent: agentOf(side) })
          : https.request(`https://${side.host('secure')}/`, options),
      );
    };
    expectSame(await twice(OK, call));
  });

  it('for axios, which follows a redirect that is built from `Host`', async () => {
    const call = async (side: Side) =>
      (await axios(`http://${side.host()}/`, { httpAgent: agentOf(side), proxy: false })).data;
    expectSame(await twice([{ status: 302, redirect: 'host' }, { body: 'moved' }], call), 2);
  });

  it(
    'for generated requests and answers',
    async () => {
      const request = fc.record({
        method: methodArbitrary,
        path: pathArbitrary.map((path) => encodeURI(`/at${path}`)),
        headers: headersArbitrary,
        writer: fc.constantFrom(...Object.keys(WRITERS)),
      });
      await fc.assert(
        fc.asyncProperty(request, planArbitrary, async ({ writer, ...options }, plan) => {
          // Only POST, PUT and PATCH get a body. For other methods Node sends a streamed body with no length or chunked
          // encoding, so the server would read it as the next request.
          const send = WRITERS[/^P/.test(options.method) ? writer : 'nothing'];
          expectSame(await twice(plan, callWith(fixed(options), send)));
        }),
        { seed: SEED, numRuns: CASES },
      );
    },
    GENERATED_MS,
  );
});

describe('a request through the agent differs, as the manual says,', () => {
  it('by a `Host` that names the service', async () => {
    const outcomes = await fleet.twice(OK, callWith(fixed({})));
    expect(outcomes.map(({ bytes }) => /Host: (.*)/.exec(bytes)[1])).toEqual(['<orders>', 'orders']);
  });

  it("by one more answer on Node's diagnostics channel", async () => {
    const hosts = [];
    const listener = ({ request }) => hosts.push(request.host);
    subscribe('http.client.response.finish', listener);
    await twice(OK, callWith(fixed({})));
    unsubscribe('http.client.response.finish', listener);
    expect(hosts.sort()).toEqual(['127.0.0.1', 'localhost', 'orders']);
  });

  it('by a socket that stands in for the real one', async () => {
    const call = async (side: Side) => {
      const request = http.get('http://secure/', { agent: agentOf(side), ca: certificate.cert });
      const [{ socket }] = await once(request, 'response');
      return [
        socket.remoteAddress,
        socket.remoteFamily,
        socket.bytesRead > 0,
        'getPeerCertificate' in socket,
      ];
    };
    const [, byName] = await twice(OK, (side) => side.app && call(side));
    expect(byName.result).toEqual(['127.0.0.1', 'IPv4', true, false]);
  });
});
