import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { LONG_MS } from './limits.js';

/** How the test server answers one request. A plan has one for the first request, and one for each redirect. */
export interface Answer {
  status?: number;
  headers?: Record<string, string | string[]>;
  /** `size` gives a body of that many bytes instead. */
  body?: string;
  size?: number;
  encoding?: 'gzip' | 'deflate' | 'br';
  framing?: 'length' | 'chunked' | 'close';
  trailers?: Record<string, string>;
  /** The body is written in this many pieces. `gapMs` lies between them, and after each interim answer. */
  pieces?: number;
  gapMs?: number;
  interim?: number[];
  delayMs?: number;
  /** The event loop stops for this long. */
  blockMs?: number;
  /** `relative`, `host` for a URL that is built from `Host`, `elsewhere` or `localhost` for another origin, `refusing`, or a location. */
  redirect?: string;
  /** It answers without reading the request's body. */
  isEarly?: boolean;
  /** It sends the request's body back as it comes. */
  echoes?: boolean;
  hangs?: 'before the head' | 'in the body';
  /** The bytes of the whole response. */
  raw?: string;
  /** The run records the address that the request came from. */
  notesClient?: boolean;
}

const METHODS = ['GET', 'PUT', 'POST'];
const redirected = (status: number, redirect: string): Answer[] => [{ status, redirect }, { body: 'moved' }];

/** Healthy but unusual servers, each with the methods that it is called with. */
const SERVERS: [string, Answer[], string[]?][] = [
  ['is slow', [{ delayMs: 1500 }]],
  ['holds a long poll', [{ delayMs: LONG_MS }], ['GET']],
  ['blocks its event loop', [{ blockMs: LONG_MS }], ['GET', 'POST']],
  ['is quiet within its body', [{ framing: 'chunked', pieces: 2, gapMs: LONG_MS }], ['GET']],
  ['streams', [{ size: 1000, framing: 'chunked', pieces: 10, gapMs: 10, trailers: { sum: '7' } }]],
  ['trickles a body of declared length', [{ size: 1000, pieces: 4, gapMs: 150 }]],
  ['sends 5 MB', [{ size: 5_000_000 }]],
  ['ends its body by closing', [{ framing: 'close', pieces: 2 }]],
  ['compresses', [{ size: 100_000, encoding: 'gzip' }]],
  ['mislabels its compression', [{ headers: { 'content-encoding': 'gzip' } }]],
  ['has no content', [{ status: 204, framing: 'chunked' }]],
  ['says that nothing has changed', [{ status: 304 }]],
  ['sets several cookies', [{ headers: { 'set-cookie': ['a=1', 'b=2'], 'x-twice': ['1', '2'] } }]],
  ['has a head over the limit', [{ headers: { 'x-long': 'x'.repeat(20_000) } }]],
  ['speaks HTTP/1.0', [{ raw: 'HTTP/1.0 200 Fine, thanks\r\nX-Latin: caf\xe9\r\n\r\nold' }]],
  ['limits the rate', [{ status: 429, headers: { 'retry-after': '60' } }]],
  ['asks for a login', [{ status: 401, headers: { 'www-authenticate': 'Basic realm="x"' } }], ['GET']],
  ['has an error', [{ status: 500 }]],
  ['is unavailable', [{ status: 503, headers: { 'retry-after': '1' } }], ['POST', 'PATCH']],
  ['says that it is processing', [{ interim: [102, 102], gapMs: 500 }]],
  ['says "continue" unasked', [{ interim: [100] }]],
  [
    'sends a header that no client accepts',
    [{ raw: 'HTTP/1.1 200 OK\r\nX-Odd: a\x01b\r\nContent-Length: 0\r\n\r\n' }],
  ],
  ['sends early hints', [{ interim: [103] }]],
  ['has an error after early hints', [{ interim: [103], status: 500 }]],
  ...[301, 302, 303, 307, 308].flatMap((status) =>
    ['relative', 'host', 'elsewhere'].map((to): [string, Answer[]] => [
      `redirects with ${status} to a location that is ${to}`,
      redirected(status, to),
    ]),
  ),
];

export const UNUSUAL_SERVERS = SERVERS.flatMap(([name, plan, methods = METHODS]) =>
  methods.map((method) => [method, name, plan] as const),
);

export const OK: Answer[] = [{}];
export const REDIRECT = redirected(302, 'relative');
export const REDIRECT_ELSEWHERE = redirected(307, 'elsewhere');
export const ENDLESS_REDIRECT: Answer[] = Array(30).fill({ status: 302, redirect: 'relative' });
export const HANGING: Answer[] = [{ hangs: 'before the head' }];
export const HANGING_BODY: Answer[] = [{ hangs: 'in the body', framing: 'chunked', pieces: 2 }];

export async function* chunks(count: number, size: number, gapMs = 0) {
  for (let n = 0; n < count; n++) {
    if (gapMs) await sleep(gapMs);
    yield Buffer.alloc(size, `${n}`);
  }
}

const token = fc.stringMatching(/^[A-Za-z][A-Za-z0-9-]{0,8}$/).map((name) => `X-${name}`);
export const headersArbitrary = fc.dictionary(token, fc.stringMatching(/^[!-~]([ -~]{0,20}[!-~])?$/), {
  maxKeys: 3,
  noNullPrototype: true,
});

/** It has no 502, 503 or 504, since the manual says that those are retried. */
const finalAnswer = fc.record<Answer>(
  {
    status: fc.constantFrom(200, 200, 201, 206, 400, 404, 409, 429, 500, 501),
    headers: headersArbitrary,
    size: fc.constantFrom(0, 1, 1000, 70_000, 1_100_000),
    encoding: fc.constantFrom('gzip', 'deflate'),
    framing: fc.constantFrom('length', 'chunked', 'close'),
    pieces: fc.integer({ min: 1, max: 4 }),
    interim: fc.array(fc.constantFrom(102, 103), { maxLength: 2 }),
  },
  { requiredKeys: [] },
);
const redirectAnswer = fc.record<Answer>({
  status: fc.constantFrom(301, 302, 303, 307, 308),
  redirect: fc.constantFrom('relative', 'host', 'elsewhere'),
});

export const planArbitrary = fc
  .tuple(fc.array(redirectAnswer, { maxLength: 2 }), finalAnswer)
  .map(([redirects, last]) => [...redirects, last]);

export const methodArbitrary = fc.constantFrom('GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE', 'POST', 'PATCH');

/** A path with what URLs treat specially: dots, escapes, doubled slashes, an empty query, a fragment. */
export const pathArbitrary = fc
  .tuple(
    fc.array(
      fc.constantFrom('a', '', '.', '..', '%2e', '%2F', 'é', 'a b', '@x', ':1', ';p', '$&', '[0]', '%'),
      {
        maxLength: 4,
      },
    ),
    fc.constantFrom('', '?', '?a=1&a=2', '?q=é ü', "?x='$1'", '?u=http://x/', '#part', '?a#b'),
  )
  .map(([segments, query]) => segments.map((each) => `/${each}`).join('') + query);
