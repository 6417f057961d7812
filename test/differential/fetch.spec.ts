import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { runInThisContext } from 'node:vm';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { DiscoveryHttp, DiscoveryMetrics } from '#discovery-client/index';
import { certificate, describeError, expectSame, fleetOf, type Side } from './support/fleet.js';
import {
  type Answer,
  chunks,
  ENDLESS_REDIRECT,
  HANGING,
  HANGING_BODY,
  headersArbitrary,
  methodArbitrary,
  OK,
  pathArbitrary,
  planArbitrary,
  REDIRECT,
  REDIRECT_ELSEWHERE,
  UNUSUAL_SERVERS,
} from './support/http-cases.js';
import { CASES, GENERATED_MS, SEED } from './support/limits.js';
import { optionsOf } from './support/options-of.js';

const { twice } = await fleetOf<Answer[]>('http-server.mjs');
const fetchOf = ({ app }: Side): typeof fetch => app?.get(DiscoveryHttp).fetch ?? fetch;

// This makes Node's `fetch` create its global dispatcher. Otherwise loading undici would install undici's own instead.
await fetch('data:,');
// Undici is loaded outside Jest's sandbox, because Node's `fetch` does not recognise an error from inside the sandbox
// as an `Error`.
const { createRequire } = runInThisContext('process').getBuiltinModule('node:module');
const { Agent, ProxyAgent } = createRequire(import.meta.url)('undici');

async function describeResponse(response: Response) {
  const { status, statusText, ok, redirected, type, url, bodyUsed, headers } = response;
  const copy = response.clone();
  const textOf = (each: Response) => each.text().catch(describeError);
  return {
    head: { status, statusText, ok, redirected, type, url, bodyUsed, headers: [...headers] },
    ownMembers: Object.getOwnPropertyNames(response),
    edit: await (async () => headers.set('x-edited', 'yes'))().catch(describeError),
    hasBody: response.body !== null,
    bodies: await Promise.all([textOf(response), textOf(copy)]),
    again: await textOf(response),
  };
}

type Init = (side: Side) => any;
const callWith =
  (init: Init, path = '/work?a=1', origin = (side: Side) => `http://${side.host()}`) =>
  async (side: Side) =>
    describeResponse(await fetchOf(side)(origin(side) + path, init(side)));

function form() {
  const data = new FormData();
  data.append('text', 'é');
  data.append('file', new Blob(['content'], { type: 'text/csv' }), 'a.csv');
  return data;
}

const BODIES: Record<string, () => unknown> = {
  text: () => 'héllo',
  'empty text': () => '',
  bytes: () => new Uint8Array([0, 255, 13, 10]),
  'a part of a buffer': () => new DataView(new Uint8Array([1, 2, 3, 4]).buffer, 1, 2),
  'an ArrayBuffer': () => new Uint8Array([1, 2]).buffer,
  'a Blob': () => new Blob(['blob'], { type: 'text/csv' }),
  'a query': () => new URLSearchParams({ a: 'é b' }),
  'an object': () => ({ toString: () => 'an object' }),
  'a web stream': () => Readable.toWeb(Readable.from(chunks(3, 10))),
  'a Node stream': () => Readable.from(chunks(3, 10)),
  'a generator': () => chunks(3, 10),
  'a generator of 3 MB': () => chunks(30, 100_000),
};
const post =
  (body: () => unknown, method = 'POST') =>
  () => ({ method, body: body(), duplex: 'half' });
const SHA_OF_OK = 'sha256-Jok2eyBcFs4y7UIAlCuLix4mLfxw2byfvHfElpmk8d8=';
const CREDENTIALS = { authorization: 'Bearer a', cookie: 'a=1', 'proxy-authorization': 'b', 'x-own': 'c' };

function lockedStream() {
  const stream = new ReadableStream();
  stream.getReader();
  return stream;
}

/**
 * The test cases for each option of `fetch`. A case has a name, the `init`, and optionally the server's plan and how
 * often a handler must run.
 */
const OPTIONS: Record<string, [string, Init, Answer[]?, number?][]> = {
  method: [
    ...['HEAD', 'OPTIONS', 'DELETE', 'PATCH', 'PROPFIND', 'post'].map((method): [string, Init] => [
      method,
      () => ({ method }),
    ]),
    ['one that is forbidden', () => ({ method: 'TRACE' }), OK, 0],
    ['one that is no token', () => ({ method: 'A B' }), OK, 0],
  ],
  headers: [
    ['an object', () => ({ headers: { 'X-Spelt': 'So', Accept: 'text/csv', 'x-latin': 'café' } })],
    [
      'pairs',
      () => ({
        headers: [
          ['X-A', '1'],
          ['x-a', '2'],
          ['Cookie', 'a=1'],
          ['Cookie', 'b=2'],
        ],
      }),
    ],
    ['Headers', () => ({ headers: new Headers({ Range: 'bytes=0-1', Host: 'other' }) })],
    ['one that closes the connection', () => ({ headers: { connection: 'close' } })],
    ['credentials, redirected on the instance', () => ({ headers: CREDENTIALS }), REDIRECT, 2],
    ['credentials, redirected elsewhere', () => ({ headers: CREDENTIALS }), REDIRECT_ELSEWHERE, 2],
    ['a line break', () => ({ headers: { 'x-a': 'a\r\nb: c' } }), OK, 0],
    ['one that is not supported', () => ({ headers: { expect: '100-continue' } }), OK, 0],
  ],
  body: [
    ...Object.entries(BODIES).flatMap(([name, body]) =>
      ['POST', 'PUT'].map((method): [string, Init] => [`${name} by ${method}`, post(body, method)]),
    ),
    ['a form', post(form)],
    ['text that is redirected', post(() => 'text'), REDIRECT_ELSEWHERE, 2],
    ['a Blob that is redirected', post(BODIES['a Blob'], 'PUT'), REDIRECT_ELSEWHERE, 2],
    ['with a GET', () => ({ body: 'x' }), OK, 0],
    ['a slow stream', post(() => chunks(3, 10, 600), 'PUT')],
    ['a stream that is redirected', post(() => chunks(3, 10)), REDIRECT_ELSEWHERE],
    [
      'a stream that is redirected to a GET',
      post(() => chunks(3, 10)),
      [{ status: 303, redirect: 'host' }, {}],
      2,
    ],
    ['a locked stream', post(lockedStream), OK, 0],
  ],
  duplex: [['one that does not exist', () => ({ method: 'POST', body: 'x', duplex: 'full' }), OK, 0]],
  redirect: [
    ['follow', () => ({ redirect: 'follow' }), REDIRECT, 2],
    ['manual', () => ({ redirect: 'manual' }), REDIRECT],
    ['error', () => ({ redirect: 'error' }), REDIRECT],
    ['without end', () => ({}), ENDLESS_REDIRECT, 21],
    ['with no location', () => ({}), [{ status: 302 }]],
    ['to a location that is no URL', () => ({}), [{ status: 302, redirect: 'http://[' }]],
    ['to another scheme', () => ({}), [{ status: 302, redirect: 'data:,x' }]],
    ['to a port that refuses', () => ({}), [{ status: 302, redirect: 'refusing' }]],
  ],
  signal: [
    ['null', () => ({ signal: null })],
    ['one that never aborts', () => ({ signal: new AbortController().signal })],
    ['one that has aborted', () => ({ signal: AbortSignal.abort() }), OK, 0],
    ['one with a reason of its own', () => ({ signal: AbortSignal.abort('enough') }), OK, 0],
    ['a timeout before the head', () => ({ signal: AbortSignal.timeout(1200) }), HANGING],
    ['a timeout in the body', () => ({ signal: AbortSignal.timeout(1200) }), HANGING_BODY],
    ['something else', () => ({ signal: 'now' }), OK, 0],
  ],
  integrity: [
    ['that matches', () => ({ integrity: SHA_OF_OK })],
    ['that does not match', () => ({ integrity: SHA_OF_OK }), [{ body: 'other' }]],
  ],
  credentials: ['omit', 'include', 'same-origin'].map((credentials) => [
    credentials,
    () => ({ credentials }),
  ]),
  keepalive: [
    ['with text', () => ({ method: 'POST', body: 'x', keepalive: true })],
    ['with a stream', () => ({ ...post(() => chunks(1, 1))(), keepalive: true }), OK, 0],
  ],
  mode: [
    ...['cors', 'no-cors', 'same-origin'].map((mode): [string, Init] => [mode, () => ({ mode })]),
    ['navigate', () => ({ mode: 'navigate' }), OK, 0],
  ],
  referrer: [['a URL', () => ({ referrer: 'http://shop.example/cart?x' })]],
  referrerPolicy: [
    ['unsafe-url', () => ({ referrer: 'http://shop.example/cart?x', referrerPolicy: 'unsafe-url' })],
  ],
  window: [
    ['null', () => ({ window: null })],
    ['anything else', () => ({ window: {} }), OK, 0],
  ],
  dispatcher: [
    [
      'an agent',
      () => ({ dispatcher: new Agent({ localAddress: '127.0.0.2', pipelining: 0 }) }),
      [{ notesClient: true }],
    ],
    ['one with a limit for the head', () => ({ dispatcher: new Agent({ headersTimeout: 500 }) }), HANGING],
    ['one with a limit for the body', () => ({ dispatcher: new Agent({ bodyTimeout: 500 }) }), HANGING_BODY],
    [
      'one with a limit for the size',
      () => ({ dispatcher: new Agent({ maxResponseSize: 10 }) }),
      [{ size: 100_000 }],
    ],
    [
      'a proxy',
      ({ ports }) => ({
        dispatcher: new ProxyAgent({ uri: `http://127.0.0.1:${ports.elsewhere}`, proxyTunnel: false }),
      }),
    ],
  ],
  // Node's `fetch` accepts the option `cache`, although its type declarations leave it out.
  cache: ['no-store', 'no-cache', 'force-cache'].map((cache) => [cache, () => ({ cache })]),
};

describe('fetch by name is as by address', () => {
  it.each(UNUSUAL_SERVERS)('for a %s to a server that %s', async (method, _, plan) => {
    const init = () => ({ method, body: method === 'GET' ? undefined : 'an order' });
    expectSame(await twice(plan, callWith(init)), plan.length);
  });

  it('has a case for every option', () => {
    expect(Object.keys(OPTIONS)).toEqual(expect.arrayContaining(optionsOf('RequestInit')));
  });

  describe.each(Object.entries(OPTIONS))('with the option %s', (option, cases) => {
    for (const [name, init, plan = OK, runs = 1] of cases) {
      it(name, async () => expectSame(await twice(plan, callWith(init)), runs));
      if (option === 'dispatcher') continue;
      it(`${name}, in a Request`, async () => {
        const call = async (side: Side) =>
          describeResponse(await fetchOf(side)(new Request(`http://${side.host()}/work`, init(side))));
        expectSame(await twice(plan, call), runs);
      });
    }
  });

  it('with a Request and options beside it', async () => {
    const call = async (side: Side) => {
      const init = { method: 'PUT', body: 'x', headers: { a: '1' }, referrer: 'http://shop.example/' };
      const request = new Request(`http://${side.host()}/`, init);
      return describeResponse(await fetchOf(side)(request, { headers: { b: '2' } }));
    };
    expectSame(await twice(OK, call));
  });

  it.each<[string, Answer]>([
    ['has arrived', {}],
    ['is still arriving', { ...HANGING_BODY[0], framing: 'length' }],
  ])('when the caller aborts before it reads a body that %s', async (_, answer) => {
    const call = async (side: Side) => {
      const controller = new AbortController();
      const response = await fetchOf(side)(`http://${side.host()}/`, { signal: controller.signal });
      controller.abort();
      await sleep(50);
      return response.text();
    };
    expectSame(await twice([answer], call));
  });

  it('over TLS', async () => {
    const init = () => ({ dispatcher: new Agent({ connect: { ca: certificate.cert } }) });
    expectSame(
      await twice(
        OK,
        callWith(init, '/', (side) => `https://${side.host('secure')}`),
      ),
    );
  });

  it('when the body of the request is changed right after the call', async () => {
    const call = (side: Side) => {
      const body = Buffer.from('first');
      const headers = { 'x-a': 'first' };
      const response = fetchOf(side)(`http://${side.host()}/`, { method: 'PUT', body, headers });
      body.fill(0);
      headers['x-a'] = 'second';
      return response.then(describeResponse);
    };
    expectSame(await twice(OK, call));
  });

  it('when the stream of the request fails', async () => {
    async function* failing() {
      yield Buffer.from('start');
      await sleep(200);
      throw new RangeError('the disk is gone');
    }
    expectSame(await twice(OK, callWith(post(failing, 'PUT'))));
  });

  it('when the server answers each piece of a request that is still being sent', async () => {
    const call = async (side: Side) => {
      const { readable, writable } = new TransformStream();
      const writer = writable.getWriter();
      void writer.write(Buffer.from('one'));
      const init = { method: 'PUT', body: readable, duplex: 'half' } as const;
      const reader = (await fetchOf(side)(`http://${side.host()}/`, init)).body.getReader();
      const next = async () => Buffer.from((await reader.read()).value ?? 'the end').toString();
      const first = await next();
      void writer.write(Buffer.from('two'));
      return [first, await next(), await writer.close(), await next()];
    };
    const outcomes = await twice([{ echoes: true }], call);
    expectSame(outcomes);
    expect(outcomes[1].result).toEqual(['one', 'two', '(undefined)', 'the end']);
  });

  it.each(['chunked', 'length'] as const)('when the caller cancels a body framed by %s', async (framing) => {
    const call = async (side: Side) => {
      const reader = (await fetchOf(side)(`http://${side.host()}/`)).body.getReader();
      return [Buffer.from((await reader.read()).value).toString(), await reader.cancel()];
    };
    expectSame(await twice([{ ...HANGING_BODY[0], framing }], call));
  });

  it(
    'for generated requests and answers',
    async () => {
      const request = fc.record({
        method: methodArbitrary,
        path: pathArbitrary,
        headers: headersArbitrary,
        body: fc.option(fc.constantFrom(...Object.keys(BODIES))),
        redirect: fc.constantFrom('follow', 'follow', 'manual', 'error'),
      });
      await fc.assert(
        fc.asyncProperty(request, planArbitrary, async ({ path, body, ...rest }, plan) => {
          const hasBody = body !== null && !['GET', 'HEAD'].includes(rest.method);
          const init = () => ({ ...rest, body: hasBody ? BODIES[body]() : undefined, duplex: 'half' });
          const outcomes = await twice(plan, callWith(init, path));
          expectSame(outcomes, 'any');
          expect(outcomes[0].runs).not.toEqual([]);
        }),
        { seed: SEED, numRuns: CASES },
      );
    },
    GENERATED_MS,
  );
});

describe('fetch by name differs, as the manual says,', () => {
  it('by sending a method in upper case', async () => {
    const [byAddress, byName] = await twice(
      OK,
      callWith(() => ({ method: 'purge' })),
    );
    expect([byAddress.bytes.slice(0, 5), byName.bytes.slice(0, 5)]).toEqual(['purge', 'PURGE']);
  });

  it('by moving a call that is queued behind another on a single connection', async () => {
    const [, byName] = await twice([{ delayMs: 3500 }], async (side) => {
      const init = { dispatcher: new Agent({ connections: 1 }), method: 'POST', affinityKey: 'k' };
      await Promise.all([1, 2].map(() => side.app && fetchOf(side)('http://orders/', init)));
      return side.app?.get(DiscoveryMetrics).snapshot().services[0].retries;
    });
    expect([byName.result, byName.runs.length]).toEqual([1, 2]);
  });

  it('by needing no `duplex`', async () => {
    const [byAddress, byName] = await twice(
      OK,
      callWith(() => ({ method: 'POST', body: chunks(1, 1) })),
    );
    expect([byAddress.result.error.name, byName.result.head.status]).toEqual(['TypeError', 200]);
  });

  it.each([502, 503, 504])('by repeating a GET that was answered with %d', async (status) => {
    const [byAddress, byName] = await twice(
      [{ status }],
      callWith(() => ({})),
    );
    expect([byName.result, byName.runs]).toEqual([byAddress.result, Array(3).fill(byAddress.runs[0])]);
  });
});
