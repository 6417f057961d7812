import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { credentials, InterceptingCall, Metadata, propagate, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ClientGrpcProxy } from '@nestjs/microservices';
import fc from 'fast-check';
import { from, take, timeout } from 'rxjs';
import { balancedGrpcClient } from '#discovery-client/balancing/grpc/index';
import { certificate, describeError, expectSame, fleetOf } from './support/fleet.js';
import { CASES, GENERATED_MS, LONG_MS, SEED } from './support/limits.js';
import { notificationsOf } from './support/notifications.js';
import { optionsOf } from './support/options-of.js';

type Entries = Record<string, string[]>;

/**
 * How the test server's handler answers. In metadata, the values of a key that ends in `-bin` are written in
 * hexadecimal.
 */
interface Plan {
  /** The handler sends these response headers at once, before it reads the request. */
  headers?: Entries;
  trailers?: Entries;
  blockMs?: number;
  delayMs?: number;
  replies?: string[];
  gapMs?: number;
  code?: number;
  details?: string;
  /** The handler answers without reading a streamed request. */
  isEarly?: boolean;
  /** The handler sends each message back as it arrives. */
  echoes?: boolean;
  hangs?: boolean;
}

const fleet = await fleetOf<Plan>('grpc-server.mjs');
const PROTO = { package: 'work', protoPath: 'test/support/fixtures/work.proto' };
/** The methods of the test service. The proto file declares only `Read` as idempotent. */
const METHODS = ['Read', 'Write', 'Count', 'Upload', 'Chat'];
const TLS = { credentials: credentials.createSsl(Buffer.from(certificate.cert)) };
const NAMED_TLS = { ...TLS, channelOptions: { 'grpc.ssl_target_name_override': 'localhost' } };
type Use = (grpc: ClientGrpcProxy) => unknown;

function twice(plan: Plan, use: Use, options: any = {}) {
  const service = options.credentials ? 'secure' : 'orders';
  const providers = [balancedGrpcClient('CLIENT', { ...PROTO, ...options, service })];
  return fleet.twice(
    plan,
    async ({ app, host }) => {
      const grpc = app?.get('CLIENT') ?? new ClientGrpcProxy({ ...PROTO, ...options, url: host(service) });
      return (async () => use(grpc))().finally(() => grpc.close());
    },
    { providers },
  );
}

function metadataOf(entries: Entries = {}, options = {}) {
  const metadata = new Metadata(options);
  for (const [key, values] of Object.entries(entries))
    for (const value of values) metadata.add(key, key.endsWith('-bin') ? Buffer.from(value, 'hex') : value);
  return metadata;
}

function describeMetadata(metadata: Metadata) {
  const { date: _, ...rest } = metadata.toJSON();
  return rest;
}

/**
 * Reduces a status to what is compared. The client and the server both enforce a deadline, and their messages differ
 * and contain timings, so for a missed deadline only the code is kept.
 */
function describeStatus({ code, details, metadata }: any) {
  if (code === status.DEADLINE_EXCEEDED && details !== 'no') return { code };
  return {
    code,
    details: details.replace(/: the call to "\w+" tried .*/, ''),
    trailers: describeMetadata(metadata),
  };
}

interface Request {
  values?: string[];
  metadata?: () => Metadata;
  options?: () => object;
  /** Drives the running call instead of the default, which writes `values` and ends the request. */
  drive?: (call: any) => unknown;
}

/**
 * Makes a call and returns its headers, replies, errors and status. It uses the grpc-js stub directly, since Nest's
 * observables hide some of those.
 */
const call =
  (
    method: string,
    { values = ['a', 'b'], metadata = metadataOf, options = () => ({}), drive }: Request = {},
  ): Use =>
  async (grpc) => {
    const stub = grpc.getClientByServiceName<any>('Work');
    const { requestStream, responseStream } = stub[method];
    const seen = { headers: [], replies: [], errors: [], status: undefined };
    const onError = (error) => seen.errors.push(describeStatus(error));
    const running = stub[method](
      ...(requestStream ? [] : [{ value: values[0] }]),
      metadata(),
      options(),
      ...(responseStream ? [] : [(error, reply) => (error ? onError(error) : seen.replies.push(reply))]),
    );
    running.on('metadata', (headers) => seen.headers.push(describeMetadata(headers))).on('error', onError);
    if (responseStream) running.on('data', (reply) => seen.replies.push(reply));
    const ended = new Promise((resolve) => running.on('status', resolve));
    if (drive) await drive(running);
    else if (requestStream) write(running, values);
    seen.status = describeStatus(await ended);
    await new Promise(setImmediate);
    return seen;
  };

function write(running: any, values: string[]) {
  for (const value of values) running.write({ value });
  running.end();
}

const ENTRIES = { 'x-one': ['1'], 'x-two-bin': ['00ff', '0d0a'], 'set-cookie': ['a=1', 'b=2'] };
const SERVERS: [string, Plan, string[]?][] = [
  ['is slow', { delayMs: 1500 }, ['Read', 'Upload']],
  ['takes very long', { delayMs: LONG_MS }, ['Read', 'Count']],
  ['blocks its event loop', { blockMs: LONG_MS }, ['Read', 'Write', 'Chat']],
  ['is quiet between replies', { replies: ['1', '2'], gapMs: LONG_MS }, ['Count']],
  ['sends headers and trailers', { headers: ENTRIES, trailers: ENTRIES }],
  ['sends its headers long before its reply', { headers: ENTRIES, delayMs: 600 }],
  ['sends many replies', { replies: Array.from({ length: 500 }, (_, n) => `${n}`) }, ['Count', 'Chat']],
  ['sends no reply', { replies: [] }, ['Count', 'Chat']],
  ['sends 3 MB', { replies: ['x'.repeat(3_000_000)] }],
  ['sends more than the client takes', { replies: ['x'.repeat(5_000_000)] }],
  ['echoes', { echoes: true }, ['Chat']],
  ['limits the rate', { code: status.RESOURCE_EXHAUSTED, trailers: { 'retry-after': ['60'] } }],
  [
    "passes on its own dependency's failure",
    {
      code: status.UNAVAILABLE,
      details: 'No connection established. Last error: connect ECONNREFUSED',
      replies: [],
    },
    ['Write', 'Count', 'Upload', 'Chat'],
  ],
  ...[status.CANCELLED, status.UNKNOWN, status.DEADLINE_EXCEEDED, status.NOT_FOUND, status.INTERNAL].flatMap(
    (code): [string, Plan][] => [
      [`answers ${status[code]}`, { code, replies: [] }],
      [`answers ${status[code]} after its headers`, { code, headers: {}, replies: [] }],
    ],
  ),
];

const tagging = (options, next) =>
  new InterceptingCall(next(options), {
    start: (metadata, _listener, go) => {
      metadata.add('x-tag', 'once');
      go(metadata, { onReceiveMessage: (reply, pass) => pass([reply]) });
    },
  });
const tokens = (generate) => () => ({ credentials: credentials.createFromMetadataGenerator(generate) });

/**
 * Returns a fake server-side call for the option `parent`. It has only what a child call uses: a deadline and the event
 * `cancelled`.
 */
function parent(deadlineMs: number, cancelMs?: number) {
  const events = Object.assign(new EventEmitter(), { getDeadline: () => deadline });
  const deadline = Date.now() + deadlineMs;
  if (cancelMs) setTimeout(() => events.emit('cancelled'), cancelMs);
  return events;
}

/**
 * The test cases for each option of a call. A case has a name, the options, and optionally the server's plan, how often
 * a handler must run, and the client's options.
 */
const CALL_OPTIONS: Record<string, [string, () => object, Plan?, number?, object?][]> = {
  deadline: [
    ['that is not reached', () => ({ deadline: new Date(Date.now() + 10_000) })],
    ['that is days away', () => ({ deadline: Date.now() + 1e9 })],
    ['that passes', () => ({ deadline: Date.now() + 700 }), { hangs: true, replies: [] }],
    [
      'that passes after the headers',
      () => ({ deadline: Date.now() + 700 }),
      { hangs: true, headers: ENTRIES },
    ],
    ['that has passed', () => ({ deadline: 1 }), {}, 0],
    ['that is no time', () => ({ deadline: 'soon' }), {}, 0],
  ],
  host: [['a name', () => ({ host: 'virtual.example' })]],
  parent: [
    ['with a deadline', () => ({ parent: parent(700) }), { hangs: true, replies: [] }],
    ['that is cancelled', () => ({ parent: parent(Infinity, 700) }), { hangs: true, replies: [] }],
  ],
  propagate_flags: [
    [
      'with no cancel',
      () => ({ parent: parent(Infinity, 100), propagate_flags: propagate.DEADLINE }),
      { delayMs: 300 },
    ],
    [
      'with no deadline',
      () => ({ parent: parent(100), propagate_flags: propagate.CANCELLATION }),
      { delayMs: 300 },
    ],
  ],
  credentials: [
    ['that give a token', tokens((_, done) => done(null, metadataOf({ token: ['t'] }))), {}, 1, NAMED_TLS],
    ['that fail', tokens((_, done) => done(new Error('no token'))), {}, 0, NAMED_TLS],
    [
      'that are unavailable',
      tokens((_, done) => done(Object.assign(new Error('down'), { code: 14 }))),
      {},
      0,
      NAMED_TLS,
    ],
  ],
  interceptors: [['one', () => ({ interceptors: [tagging] })]],
  interceptor_providers: [['one', () => ({ interceptor_providers: [() => tagging] })]],
};

const channel = (channelOptions: object) => ({ channelOptions });
const methodConfig = (config: object) =>
  channel({
    'grpc.service_config': JSON.stringify({
      methodConfig: [{ name: [{}], ...config }],
      loadBalancingConfig: [],
    }),
  });

/**
 * The test cases for each option of Nest's gRPC client. A case has a name, the options, and optionally the server's
 * plan and how often a handler must run.
 */
const CLIENT_OPTIONS: Record<string, [string, object, Plan?, number?][]> = {
  package: [['a list', { package: ['work'] }]],
  protoPath: [['a list', { protoPath: [PROTO.protoPath] }]],
  packageDefinition: [
    ['a loaded one', { protoPath: undefined, packageDefinition: loadSync(PROTO.protoPath) }],
  ],
  protoLoader: [['by name', { protoLoader: '@grpc/proto-loader' }]],
  loader: [['with defaults', { loader: { defaults: true, enums: Number } }, { replies: [''] }]],
  credentials: [['for TLS', NAMED_TLS]],
  maxSendMessageLength: [['that is exceeded', { maxSendMessageLength: 1 }, {}, 0]],
  maxReceiveMessageLength: [['that is exceeded', { maxReceiveMessageLength: 1 }]],
  maxMetadataSize: [['a size', { maxMetadataSize: 100_000 }]],
  keepalive: [['that pings a slow call', { keepalive: { keepaliveTimeMs: 100 } }, { delayMs: 500 }]],
  channelOptions: [
    ['a user agent', channel({ 'grpc.primary_user_agent': 'shop', 'grpc.secondary_user_agent': '2' })],
    ['an authority', channel({ 'grpc.default_authority': 'virtual.example' })],
    ['compression', channel({ 'grpc.default_compression_algorithm': 2 })],
    ['no retries and no channelz', channel({ 'grpc.enable_retries': 0, 'grpc.enable_channelz': 0 })],
    ['interceptors', channel({ interceptors: [tagging] })],
    [
      'a transformer',
      channel({ callInvocationTransformer: (it) => ({ ...it, metadata: metadataOf({ own: ['1'] }) }) }),
    ],
    ['a timeout for each method', methodConfig({ timeout: '1s' }), { hangs: true, replies: [] }],
  ],
  // Only a server uses the following options, so on a client they must change nothing.
  gracefulShutdown: [['true', { gracefulShutdown: true }]],
  gracePeriod: [['a time', { gracePeriod: 1 }]],
  maxPendingResponses: [['1', { maxPendingResponses: 1 }]],
  onLoadPackageDefinition: [['a function', { onLoadPackageDefinition: () => JSON.parse('') }]],
};

describe('a gRPC call by name is as by address', () => {
  it.each(
    SERVERS.flatMap(([name, plan, methods = METHODS]) =>
      methods.map((method) => [method, name, plan] as const),
    ),
  )('for %s with a handler that %s', async (method, _, plan) => expectSame(await twice(plan, call(method))));

  it('has a case for every option but the address', () => {
    expect([Object.keys(CALL_OPTIONS).sort(), [...Object.keys(CLIENT_OPTIONS), 'url'].sort()]).toEqual([
      optionsOf("import('@grpc/grpc-js').CallOptions"),
      optionsOf("import('@nestjs/microservices').GrpcOptions['options']"),
    ]);
  });

  describe.each(['Read', 'Chat'])('for %s', (method) => {
    describe.each(Object.entries(CALL_OPTIONS))("with the call's option %s", (_, cases) => {
      for (const [name, options, plan = {}, runs = 1, client] of cases)
        it(name, async () => expectSame(await twice(plan, call(method, { options }), client), runs));
    });
  });

  describe.each(Object.entries(CLIENT_OPTIONS))("with the client's option %s", (_, cases) => {
    for (const [name, options, plan = {}, runs = 1] of cases)
      it(name, async () => expectSame(await twice(plan, call('Read'), options), runs));
  });

  describe.each(METHODS)('for %s', (method) => {
    it('with metadata, and waiting until it is ready', async () => {
      const metadata = () => metadataOf(ENTRIES, { waitForReady: true });
      expectSame(await twice({}, call(method, { metadata })));
    });

    it('with 3 MB', async () => {
      const values = ['x'.repeat(1_500_000), ...Array(1500).fill('y'.repeat(1000))];
      expectSame(await twice({}, call(method, { values })));
    });

    it('when the caller cancels', async () => {
      const drive = async (running) => {
        running.write?.({ value: 'a' });
        await sleep(700);
        running.cancel();
      };
      expectSame(await twice({ hangs: true, isEarly: true, replies: [] }, call(method, { drive })));
    });

    it("through Nest's observables", async () => {
      const use: Use = (grpc) => {
        const request = /Upload|Chat/.test(method) ? from([{ value: 'a' }, { value: 'b' }]) : { value: 'a' };
        return notificationsOf(grpc.getService<any>('Work')[method](request, metadataOf(ENTRIES)));
      };
      expectSame(await twice({ replies: ['1', '2'] }, use));
    });
  });

  it.each([
    ['Count', take(1)],
    ['Read', timeout(700)],
  ])('when the caller of %s unsubscribes', async (method, operator) => {
    const use: Use = (grpc) => notificationsOf(grpc.getService<any>('Work')[method]({}).pipe(operator));
    expectSame(await twice({ hangs: true }, use));
  });

  it('when the caller writes only after the headers', async () => {
    const drive = async (running) => {
      await once(running, 'metadata');
      write(running, ['a']);
    };
    expectSame(await twice({ headers: { 'upload-id': ['7'] } }, call('Upload', { drive })));
  });

  it('when the caller writes on after a refusal', async () => {
    const drive = async (running) => {
      await once(running, 'status');
      await new Promise((resolve) => running.write({ value: 'x' }, resolve));
    };
    expectSame(await twice({ isEarly: true, code: status.PERMISSION_DENIED }, call('Upload', { drive })));
  });

  it('when the caller would write without end after a refusal', async () => {
    const accepted = [];
    const drive = async (running) => {
      await once(running, 'status');
      let count = 0;
      const writeOn = () => ++count < 20_000 && running.write({ value: 'x'.repeat(1000) }, writeOn);
      writeOn();
      await sleep(300);
      accepted.push(count);
    };
    const use: Use = async (...args) => {
      const result = await call('Upload', { drive })(...args);
      await sleep(400);
      return result;
    };
    expectSame(await twice({ isEarly: true, code: status.PERMISSION_DENIED }, use));
    expect(accepted.map((count) => count < 2000)).toEqual([true, true]);
  });

  it('when credentials fail while the call waits until it is ready', async () => {
    const use: Use = async (grpc) => {
      let asked = 0;
      const options = tokens((_, done) => {
        asked++;
        done(Object.assign(new Error('down'), { code: 14 }));
      });
      return [
        await call('Write', { options, metadata: () => metadataOf({}, { waitForReady: true }) })(grpc),
        asked,
      ];
    };
    expectSame(await twice({}, use, NAMED_TLS), 0);
  });

  it('when the client is closed under a call, and then called again', async () => {
    const use: Use = async (grpc) => {
      const stub = grpc.getClientByServiceName<any>('Work');
      const seen = await call('Read', {
        drive: async () => {
          await sleep(500);
          stub.close();
        },
      })(grpc);
      return [seen, await (async () => stub.Read({}, () => {}))().catch(describeError)];
    };
    expectSame(await twice({ delayMs: 900 }, use));
  });

  it(
    'for generated calls and answers',
    async () => {
      const entries = fc.dictionary(
        fc.constantFrom('a', 'b-c', 'd.e', 'f-bin'),
        fc.array(fc.stringMatching(/^([0-9a-f]{2}){1,4}$/), { minLength: 1, maxLength: 2 }),
      );
      const values = fc.array(fc.string({ unit: 'grapheme' }), { maxLength: 4 });
      const plan = fc.record(
        { headers: entries, trailers: entries, replies: values, code: fc.integer({ min: 1, max: 16 }) },
        { requiredKeys: [] },
      );
      await fc.assert(
        fc.asyncProperty(
          fc.constantFrom(...METHODS),
          values,
          entries,
          plan,
          async (method, sent, own, answer) => {
            // This combination is skipped, because Muster retries an idempotent method after UNAVAILABLE and the plain
            // client does not.
            fc.pre(method !== 'Read' || answer.code !== status.UNAVAILABLE);
            expectSame(await twice(answer, call(method, { values: sent, metadata: () => metadataOf(own) })));
          },
        ),
        { seed: SEED, numRuns: CASES },
      );
    },
    GENERATED_MS,
  );
});

describe('a gRPC call by name differs, as the manual says,', () => {
  it('by repeating an idempotent method that was answered with UNAVAILABLE', async () => {
    const [byAddress, byName] = await twice({ code: status.UNAVAILABLE }, call('Read'));
    expect([byName.result, byName.runs]).toEqual([byAddress.result, Array(3).fill(byAddress.runs[0])]);
  });

  it('by a channel with no channelz entry', async () => {
    const use: Use = (grpc) => grpc.getClientByServiceName<any>('Work').getChannel().getChannelzRef().kind;
    const [byAddress, byName] = await twice({}, use);
    expect([byAddress.result, byName.result.error.name]).toEqual(['channel', 'Error']);
  });
});
