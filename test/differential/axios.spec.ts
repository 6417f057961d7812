import { EventEmitter } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import axios, { type AxiosResponse } from 'axios';
import fc from 'fast-check';
import { balancedAdapter } from '#discovery-client/balancing/adapters/axios';
import { ServiceCaller } from '#discovery-client/index';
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
for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];

/**
 * Builds the axios configuration for one side. A callback in it can pass values to `note`, and they are compared too.
 */
type Config = (side: Side, note: (what: unknown) => void) => any;

async function describeResponse({ status, statusText, headers, data, config, request }: AxiosResponse) {
  const isStream = typeof data?.pipe === 'function';
  return {
    head: { status, statusText, headers: { ...headers }, path: request?.path },
    // The config is compared because an interceptor must see the request as the app wrote it, not as it was sent to an
    // instance.
    config: { url: config.url, method: config.method },
    kind: isStream ? 'stream' : Buffer.isBuffer(data) ? 'bytes' : typeof data,
    data: isStream
      ? await text(data).catch(describeError)
      : Buffer.isBuffer(data)
        ? data.toString('hex')
        : data,
  };
}

async function describeFailure(error: any) {
  return {
    ...describeError(error),
    traits: [axios.isAxiosError(error), axios.isCancel(error), error.status, error.config?.url],
    json: error.toJSON?.().config?.headers?.['X-Secret'],
    response: error.response && (await describeResponse(error.response)),
  };
}

const callWith = (config: Config) => async (side: Side) => {
  const notes = [];
  const adapter = side.app ? balancedAdapter(side.app.get(ServiceCaller)) : 'http';
  const client = axios.create({ adapter, baseURL: `http://${side.host()}` });
  const request = client.request({
    url: '/work',
    ...config(side, (what) => {
      notes.push(what);
    }),
  });
  return { notes, ...(await request.then(describeResponse, describeFailure)) };
};

/** Returns a form of the `form-data` package, which is what `axios.toFormData` creates in Node. */
const packageForm = () => axios.toFormData({ text: 'é', file: Buffer.from('content') });
const BODIES: Record<string, () => unknown> = {
  text: () => 'héllo',
  'an object': () => ({ a: [1, 'é'] }),
  'a Buffer': () => Buffer.from([0, 255, 13, 10]),
  'a typed array': () => new Uint8Array([1, 2, 3]),
  'a Blob': () => new Blob(['blob'], { type: 'text/csv' }),
  'a query': () => new URLSearchParams({ a: 'é b' }),
  'a stream': () => Readable.from(chunks(1, 10)),
};
const FORMS: Record<string, () => unknown> = {
  "the package's form": packageForm,
  "Node's form": () => axios.toFormData({ text: 'é', file: new Blob(['content']) }, new FormData()),
};
const post =
  (data: () => unknown, more = {}): Config =>
  () => ({ method: 'POST', data: data(), ...more });
const fixed =
  (config: object): Config =>
  () =>
    config;
const JSON_BODY: Answer[] = [{ body: '{"a":1}', headers: { 'content-type': 'application/json' } }];
const SECRET = { headers: { 'X-Secret': 's', Authorization: 'Bearer a', Cookie: 'a=1' } };
const proxyAt = ({ ports }: Side) => ({ protocol: 'http', host: '127.0.0.1', port: ports.elsewhere });

function cancelTokenAfter(ms: number) {
  return new axios.CancelToken((cancel) => (ms ? setTimeout(cancel, ms, 'enough') : cancel('at once')));
}

/** Returns a signal that aborts after `ms`. Like those of old polyfills, it is not an instance of `AbortSignal`. */
function polyfilledSignal(ms: number) {
  const events = new EventEmitter();
  const signal = {
    aborted: false,
    addEventListener: events.on.bind(events),
    removeEventListener: events.off.bind(events),
  };
  setTimeout(() => {
    signal.aborted = true;
    events.emit('abort', { type: 'abort' });
  }, ms);
  return signal;
}

/**
 * The test cases for each option of axios. A case has a name, the configuration, and optionally the server's plan and
 * how often a handler must run.
 */
const OPTIONS: Record<string, [string, Config, Answer[]?, number?][]> = {
  url: [
    ['with a query and a fragment', fixed({ url: '/a b/é?x=1#part' })],
    ['that is empty', fixed({ url: '' })],
    ['that holds data', fixed({ url: 'data:text/plain;base64,aGk=', baseURL: '' }), OK, 0],
  ],
  baseURL: [['with a path', (side) => ({ baseURL: `http://${side.host()}/api/v1/`, url: 'orders' })]],
  allowAbsoluteUrls: [['false', fixed({ url: 'http://other.example/x', allowAbsoluteUrls: false })]],
  method: ['head', 'options', 'delete', 'patch', 'purge'].map((method) => [method, fixed({ method })]),
  headers: [
    ['with several values', fixed({ headers: { 'X-Spelt': 'So', 'x-list': ['1', '2'], 'x-number': 7 } })],
    [
      'that are withheld',
      fixed({ headers: { 'User-Agent': false, 'Accept-Encoding': false, Accept: null } }),
    ],
    ['with a Host', fixed({ headers: { Host: 'virtual.example' } })],
    ['that expect "continue"', post(() => 'x', { headers: { Expect: '100-continue' } })],
    ['with a name that is no token', fixed({ headers: { 'a b': 'c' } }), OK, 0],
    ['redirected on the instance', fixed(SECRET), REDIRECT, 2],
    ['redirected elsewhere', fixed(SECRET), REDIRECT_ELSEWHERE, 2],
  ],
  params: [['beside a query', fixed({ url: '/work?a=1', params: { b: [1, 2], c: { d: 'é ü' }, e: null } })]],
  paramsSerializer: [
    [
      'a function',
      (_, note) => ({
        params: { a: 1 },
        paramsSerializer: (params) => {
          note(params);
          return 'own=1';
        },
      }),
    ],
    ['with no indexes', fixed({ params: { a: [1, 2] }, paramsSerializer: { indexes: null } })],
  ],
  data: [
    ...Object.entries({ ...BODIES, ...FORMS }).flatMap(([name, data]) =>
      ['POST', 'PUT'].map((method): [string, Config] => [`${name} by ${method}`, post(data, { method })]),
    ),
    ['with a GET', fixed({ data: { a: 1 } })],
    [
      'a stream of 3 MB',
      post(() => Readable.from(chunks(30, 100_000)), { headers: { 'Content-Length': 3e6 } }),
    ],
    ['a slow stream', post(() => Readable.from(chunks(3, 10, 600)), { method: 'PUT' })],
    ['a stream that is redirected', post(BODIES['a stream']), REDIRECT_ELSEWHERE, 2],
    ['a number', post(() => 7, { transformRequest: [] }), OK, 0],
  ],
  transformRequest: [
    [
      'that counts',
      (_, note) => ({
        method: 'PUT',
        transformRequest: () => {
          note(1);
          return 'made';
        },
      }),
    ],
  ],
  transformResponse: [
    [
      'that counts',
      (_, note) => ({
        transformResponse: (data) => {
          note(data);
          return [data];
        },
      }),
    ],
  ],
  timeout: [
    ['that is not reached', fixed({ timeout: 5000 })],
    ['that passes before the head', fixed({ timeout: 1000 }), HANGING],
    ['that passes in the body', fixed({ timeout: 1000 }), HANGING_BODY],
    ['that a steady download outlasts', fixed({ timeout: 1000 }), [{ size: 80, pieces: 8, gapMs: 250 }]],
    ['as text', fixed({ timeout: '1000' }), HANGING],
    ['that is no number', fixed({ timeout: 'soon' }), OK, 0],
  ],
  timeoutErrorMessage: [['a text', fixed({ timeout: 1000, timeoutErrorMessage: 'too slow' }), HANGING]],
  transitional: [
    ['clarifyTimeoutError', fixed({ timeout: 1000, transitional: { clarifyTimeoutError: true } }), HANGING],
    ['silentJSONParsing', fixed({ responseType: 'json', transitional: { silentJSONParsing: false } })],
  ],
  auth: [
    ['an object', fixed({ auth: { username: 'ü', password: 'p:w' } })],
    ['in the URL', (side) => ({ baseURL: `http://us%40er:p%24%26w@${side.host()}` })],
  ],
  responseType: [
    ...['text', 'json', 'arraybuffer', 'stream'].map((responseType): [string, Config, Answer[]] => [
      responseType,
      fixed({ responseType }),
      JSON_BODY,
    ]),
    ['a stream with an error', fixed({ responseType: 'stream' }), [{ status: 404 }]],
    [
      'a stream that is aborted',
      () => ({ responseType: 'stream', signal: AbortSignal.timeout(1000) }),
      HANGING_BODY,
    ],
    [
      'a stream that is cancelled',
      () => ({ responseType: 'stream', cancelToken: cancelTokenAfter(1000) }),
      HANGING_BODY,
    ],
  ],
  responseEncoding: [['latin1', fixed({ responseEncoding: 'latin1' }), [{ body: 'é' }]]],
  parseReviver: [
    ['a function', fixed({ parseReviver: (_key, value) => (value === 1 ? 'one' : value) }), JSON_BODY],
  ],
  onUploadProgress: [
    [
      'of text',
      (_, note) => ({
        method: 'PUT',
        data: 'text',
        onUploadProgress: ({ loaded, total }) => note([loaded, total]),
      }),
    ],
  ],
  onDownloadProgress: [
    ['of text', (_, note) => ({ onDownloadProgress: ({ loaded, total }) => note([loaded, total]) })],
  ],
  maxContentLength: [['that is exceeded', fixed({ maxContentLength: 10 }), [{ size: 1000 }]]],
  maxBodyLength: [['that is exceeded', post(() => 'too long', { method: 'PUT', maxBodyLength: 3 }), OK, 0]],
  maxRate: [
    ['both ways', post(() => 'x'.repeat(3000), { method: 'PUT', maxRate: [2000, 2000] }), [{ size: 3000 }]],
  ],
  validateStatus: [
    ['null', fixed({ validateStatus: null }), [{ status: 500 }]],
    ['that refuses a success', fixed({ validateStatus: (status) => status === 201 })],
  ],
  maxRedirects: [
    ['0', fixed({ maxRedirects: 0 }), REDIRECT],
    ['that is exceeded', fixed({ maxRedirects: 3 }), ENDLESS_REDIRECT, 4],
    ['to a location that is no URL', fixed({ method: 'POST' }), [{ status: 307, redirect: 'http://[' }]],
    ['to a port that refuses', fixed({}), [{ status: 302, redirect: 'refusing' }]],
  ],
  beforeRedirect: [
    [
      'that changes a header',
      (_, note) => ({
        beforeRedirect: (next, { statusCode }) => {
          note(statusCode);
          next.headers['x-own'] = '1';
        },
      }),
      REDIRECT_ELSEWHERE,
      2,
    ],
    ['that throws', fixed({ beforeRedirect: () => JSON.parse('') }), REDIRECT],
  ],
  sensitiveHeaders: [['a name', fixed({ ...SECRET, sensitiveHeaders: ['X-Secret'] }), REDIRECT_ELSEWHERE, 2]],
  redact: [['a name', fixed({ ...SECRET, redact: ['X-Secret'] }), [{ status: 404 }]]],
  socketPath: [['a path', ({ ports }) => ({ baseURL: 'http://localhost', socketPath: ports.socket })]],
  allowedSocketPaths: [
    ['another path', ({ ports }) => ({ socketPath: ports.socket, allowedSocketPaths: '/no' }), OK, 0],
  ],
  transport: [
    [
      'that counts',
      (_, note) => ({
        transport: {
          request: (options, then) => {
            note(options.path);
            return http.request(options, then);
          },
        },
      }),
    ],
  ],
  httpAgent: [
    [
      'with a local address',
      () => ({ httpAgent: new http.Agent({ localAddress: '127.0.0.2' }) }),
      [{ notesClient: true }],
    ],
  ],
  httpsAgent: [
    [
      'with an authority',
      (side) => ({
        baseURL: `https://${side.host('secure')}`,
        httpsAgent: new https.Agent({ ca: certificate.cert }),
      }),
    ],
    ['with none', (side) => ({ baseURL: `https://${side.host('secure')}` }), OK, 0],
  ],
  proxy: [
    ['false', fixed({ proxy: false })],
    ['with a login', (side) => ({ proxy: { ...proxyAt(side), auth: { username: 'u', password: 'p' } } })],
  ],
  cancelToken: [
    ['that has been cancelled', () => ({ cancelToken: cancelTokenAfter(0) }), OK, 0],
    ['that is cancelled later', () => ({ cancelToken: cancelTokenAfter(1000) }), HANGING],
  ],
  signal: [
    ['that has aborted', () => ({ signal: AbortSignal.abort() }), OK, 0],
    ['that aborts before the head', () => ({ signal: AbortSignal.timeout(1000) }), HANGING],
    ['that aborts in the body', () => ({ signal: AbortSignal.timeout(1000) }), HANGING_BODY],
    ['of a polyfill', () => ({ signal: polyfilledSignal(1000) }), HANGING],
  ],
  decompress: [['false', fixed({ decompress: false, responseType: 'arraybuffer' }), [{ encoding: 'br' }]]],
  insecureHTTPParser: [
    ['true', fixed({ insecureHTTPParser: true }), [{ raw: 'HTTP/1.1 200 OK\r\nX-Odd: a\x01b\r\n\r\nok' }]],
  ],
  env: [
    [
      "Node's FormData",
      post(() => ({ a: 1 }), { env: { FormData }, headers: { 'Content-Type': 'multipart/form-data' } }),
    ],
  ],
  formSerializer: [
    [
      'with dots',
      post(() => ({ a: { b: 1 } }), {
        formSerializer: { dots: true },
        headers: { 'Content-Type': 'application/x-www-form-urlencoded' },
      }),
    ],
  ],
  formDataHeaderPolicy: ['legacy', 'content-only'].map((formDataHeaderPolicy) => [
    formDataHeaderPolicy,
    post(
      () => Object.assign(packageForm(), { getHeaders: () => ({ 'content-type': 'a/b', 'x-form': '1' }) }),
      { formDataHeaderPolicy },
    ),
  ]),
  family: [['4', fixed({ family: 4 })]],
  lookup: [
    [
      'for a host that a redirect names',
      (_, note) => ({
        lookup: async (host) => {
          note(host);
          return { address: '127.0.0.1', family: 4 };
        },
      }),
      [{ status: 302, redirect: 'localhost' }, {}],
      2,
    ],
  ],
  httpVersion: [
    ['2', (side) => ({ baseURL: `http://${side.host('http2')}`, httpVersion: 2, method: 'PUT', data: 'x' })],
    ['3', fixed({ httpVersion: 3 }), OK, 0],
  ],
  http2Options: [
    [
      'a session timeout',
      (side) => ({
        baseURL: `http://${side.host('http2')}`,
        httpVersion: 2,
        http2Options: { sessionTimeout: 10 },
      }),
    ],
  ],
  // Axios uses the following options only in a browser or in its `fetch` adapter, so here they must change nothing.
  withCredentials: [['true', fixed({ withCredentials: true })]],
  withXSRFToken: [['true', fixed({ withXSRFToken: true })]],
  xsrfCookieName: [['a name', fixed({ xsrfCookieName: 'c' })]],
  xsrfHeaderName: [['a name', fixed({ xsrfHeaderName: 'h' })]],
  fetchOptions: [['a cache mode', fixed({ fetchOptions: { cache: 'no-store' } })]],
};

describe('axios by name is as by address', () => {
  it.each(UNUSUAL_SERVERS)('for a %s to a server that %s', async (method, _, plan) => {
    const config = fixed({ method, data: method === 'GET' ? undefined : 'an order' });
    expectSame(await twice(plan, callWith(config)), plan.length);
  });

  it('has a case for every option but the adapter itself', () => {
    expect([...Object.keys(OPTIONS), 'adapter'].sort()).toEqual(
      optionsOf("import('axios').AxiosRequestConfig"),
    );
  });

  describe.each(Object.entries(OPTIONS))('with the option %s', (_, cases) => {
    for (const [name, config, plan = OK, runs = 1] of cases)
      it(name, async () => expectSame(await twice(plan, callWith(config)), runs));
  });

  it("with data of the app's own under `metadata`", async () => {
    expectSame(await twice(OK, callWith(fixed({ metadata: { startedAt: new Date(0), user: 'u' } }))));
  });

  it('when the stream of the request fails', async () => {
    async function* failing() {
      yield 'start';
      await sleep(200);
      throw new RangeError('the disk is gone');
    }
    expectSame(await twice(OK, callWith(post(() => Readable.from(failing()), { method: 'PUT' }))));
  });

  it(
    'for generated requests and answers',
    async () => {
      const request = fc.record(
        {
          method: methodArbitrary,
          url: pathArbitrary,
          headers: headersArbitrary,
          params: fc.dictionary(fc.string({ maxLength: 3 }), fc.string({ maxLength: 3 }), { maxKeys: 2 }),
          body: fc.constantFrom(...Object.keys(BODIES)),
          responseType: fc.constantFrom('text', 'arraybuffer', 'stream'),
          maxRedirects: fc.constantFrom(0, 1, 5),
          timeout: fc.constant(10_000),
          validateStatus: fc.constant(null),
          decompress: fc.boolean(),
        },
        { requiredKeys: ['method', 'url'] },
      );
      await fc.assert(
        fc.asyncProperty(request, planArbitrary, async ({ body, url, ...rest }, plan) => {
          // Only POST, PUT and PATCH get a body. For other methods Node sends a streamed body with no length or chunked
          // encoding, so the server would read it as the next request.
          const data = () => (/^P/.test(rest.method) ? BODIES[body]?.() : undefined);
          const outcomes = await twice(
            plan,
            callWith(() => ({ ...rest, url: `/at${url}`, data: data() })),
          );
          expectSame(outcomes, 'any');
          expect(outcomes[0].runs).not.toEqual([]);
        }),
        { seed: SEED, numRuns: CASES },
      );
    },
    GENERATED_MS,
  );
});
