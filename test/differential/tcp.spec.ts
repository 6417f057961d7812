import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { type ClientProxy, ClientTCP, JsonSocket } from '@nestjs/microservices';
import fc from 'fast-check';
import { firstValueFrom, lastValueFrom, race, timeout, timer } from 'rxjs';
import { balancedTcpClient } from '#discovery-client/balancing/adapters/microservices';
import { certificate, expectSame, fleetOf } from './support/fleet.js';
import { CASES, GENERATED_MS, LONG_MS, SEED } from './support/limits.js';
import { notificationsOf } from './support/notifications.js';
import { optionsOf } from './support/options-of.js';

/** How the test server's handler answers. By default it replies with the message that it has received. */
interface Plan {
  blockMs?: number;
  delayMs?: number;
  replies?: unknown[];
  gapMs?: number;
  /**
   * After its replies, the handler fails with an `RpcException` of this value. With `throws`, it fails with a plain
   * `Error` instead.
   */
  error?: unknown;
  throws?: string;
}

Logger.overrideLogger(false);
const fleet = await fleetOf<Plan>('tcp-server.mjs');
type Use = (client: ClientProxy) => unknown;

/**
 * Makes a call by address and by name. Every message is declared idempotent, so that a needless retry is not prevented
 * by that and would show.
 */
function twice(plan: Plan, use: Use, options: any = {}) {
  const service = options.tlsOptions ? 'secure' : 'orders';
  const providers = [balancedTcpClient('CLIENT', { ...options, service, idempotent: () => true })];
  return fleet.twice(
    plan,
    async ({ app, ports }) => {
      const client =
        app?.get('CLIENT') ?? new ClientTCP({ ...options, host: '127.0.0.1', port: ports[service] });
      return (async () => use(client))().finally(() => client.close());
    },
    { providers },
  );
}

const send =
  (data: unknown = { a: 1 }, pattern: unknown = 'work'): Use =>
  (client) =>
    notificationsOf(client.send(pattern, data));
const emit =
  (data: unknown = { a: 1 }): Use =>
  (client) =>
    notificationsOf(client.emit('note', data));

const SERVERS: [string, Plan][] = [
  ['is slow', { delayMs: 1500 }],
  ['takes very long', { delayMs: LONG_MS }],
  ['blocks its event loop', { blockMs: LONG_MS }],
  ['is quiet between replies', { replies: [1, 2], gapMs: LONG_MS }],
  ['sends many replies', { replies: Array.from({ length: 100 }, (_, n) => n) }],
  ['sends no reply', { replies: [] }],
  ['sends what is falsy', { replies: [0, '', false, null] }],
  ['sends 5 MB', { replies: ['x'.repeat(5_000_000)] }],
  ['refuses with a text', { replies: [], error: 'out of stock' }],
  ['refuses as if it were unavailable', { replies: [], error: { status: 503, code: 'ECONNREFUSED' } }],
  ['throws', { replies: [], throws: 'a bug' }],
  ['fails after a reply', { replies: [1], error: 'late' }],
];

class WrappingSocket extends JsonSocket {
  override sendMessage(message: any, done?: any) {
    super.sendMessage({ ...message, data: [message.data, 'by a socket of its own'] }, done);
  }
}

/**
 * The test cases for each option of Nest's TCP client. A case has a name, the options, and optionally the server's
 * plan, how often a handler must run, and the function that uses the client.
 */
const OPTIONS: Record<string, [string, object, Plan?, number?, Use?][]> = {
  serializer: [
    ['that wraps', { serializer: { serialize: (packet) => ({ ...packet, data: [packet.data] }) } }],
    [
      'that wraps an event',
      { serializer: { serialize: (packet) => ({ ...packet, data: [packet.data] }) } },
      {},
      1,
      emit(),
    ],
    ['that throws', { serializer: { serialize: () => JSON.parse('') } }, {}, 0],
    ['that throws for an event', { serializer: { serialize: () => JSON.parse('') } }, {}, 0, emit()],
  ],
  deserializer: [
    [
      'that waits',
      {
        deserializer: {
          deserialize: async (reply) => {
            await sleep(5);
            return { ...reply, response: [reply.response] };
          },
        },
      },
    ],
  ],
  socketClass: [['a subclass', { socketClass: WrappingSocket }]],
  tlsOptions: [
    ['with an authority', { tlsOptions: { ca: certificate.cert } }],
    ['with an authority, for an event', { tlsOptions: { ca: certificate.cert } }, {}, 1, emit()],
    ['with none', { tlsOptions: {} }, {}, 0],
  ],
  maxBufferSize: [['that is enough', { maxBufferSize: 1000 }]],
  maxSendBufferSize: [['that is enough', { maxSendBufferSize: 1000 }]],
  incompleteMessageTimeout: [
    ['that a slow handler outlasts', { incompleteMessageTimeout: 100 }, { delayMs: 500 }],
  ],
  messageReceiveTimeout: [['that a slow handler outlasts', { messageReceiveTimeout: 100 }, { delayMs: 500 }]],
};

describe('a TCP message by name is as by address', () => {
  it.each(SERVERS)('for a handler that %s', async (_, plan) => {
    expectSame(await twice(plan, send()));
  });

  it('has a case for every option but the address', () => {
    const options = optionsOf("import('@nestjs/microservices').TcpClientOptions['options']");
    expect([...Object.keys(OPTIONS), 'host', 'port'].sort()).toEqual(options);
  });

  describe.each(Object.entries(OPTIONS))('with the option %s', (_, cases) => {
    for (const [name, options, plan = {}, runs = 1, use = send()] of cases)
      it(name, async () => expectSame(await twice(plan, use, options), runs));
  });

  it.each<[string, Use, number]>([
    ['an object as its pattern', send(1, { version: 2, cmd: 'work' }), 1],
    ['a number as its pattern', send(1, 7), 1],
    ['a pattern that has no handler', send(1, 'unknown'), 0],
    ['no data', send(null), 0],
    ['data that is no JSON', send({ n: 1n }), 0],
    ['5 MB', send('é'.repeat(2_500_000)), 1],
    ['an event', emit(), 1],
    ['an event that is no JSON', emit({ n: 1n }), 0],
    [
      'an event that nobody subscribes to',
      async (client) => {
        client.emit('note', 1);
        await sleep(300);
      },
      1,
    ],
    [
      'a message that nobody subscribes to',
      async (client) => {
        client.send('work', 1);
        await sleep(300);
      },
      0,
    ],
  ])('with %s', async (_, use, runs) => {
    expectSame(await twice({}, use), runs);
  });

  it("with metadata from Nest's hook", async () => {
    const use: Use = (client: any) => {
      client.setOnDispatchHook((packet) => {
        packet.metadata = { trace: 't1' };
      });
      return send()(client);
    };
    const outcomes = await twice({}, use);
    expectSame(outcomes);
    expect(outcomes[1].runs[0].metadata).toEqual({ trace: 't1' });
  });

  it.each<[string, Use]>([
    ['takes only the first reply', (client) => firstValueFrom(client.send('work', 1))],
    ['gives up waiting', (client) => notificationsOf(client.send('work', 1).pipe(timeout(300)))],
    [
      'closes the client meanwhile',
      (client) => {
        setTimeout(() => client.close(), 300);
        return send()(client);
      },
    ],
  ])('when the caller %s', async (_, use) => {
    expectSame(await twice({ delayMs: 800, replies: [1, 2], gapMs: 100 }, use));
  });

  it('when the caller emits an event and closes the client without waiting', async () => {
    const use: Use = async (client) => {
      await client.connect();
      client.emit('note', 1);
      await new Promise(setImmediate);
      await client.close();
      await sleep(100);
    };
    expectSame(await twice({}, use));
  });

  it(
    'for generated messages and replies',
    async () => {
      const value = fc.jsonValue({ maxDepth: 2, stringUnit: 'grapheme' });
      const plan = fc.record(
        { replies: fc.array(value, { maxLength: 3 }), error: value },
        { requiredKeys: ['replies'] },
      );
      const data = value.filter((each) => each !== null);
      await fc.assert(
        fc.asyncProperty(plan, data, fc.constantFrom(send, emit), async (answer, message, how) =>
          expectSame(await twice(answer, how(message))),
        ),
        { seed: SEED, numRuns: CASES },
      );
    },
    GENERATED_MS,
  );
});

it('a TCP client by name differs, as the manual says, by taking a reply over its limit for a broken connection', async () => {
  const [byAddress, byName] = await twice({ replies: ['x'.repeat(2000)] }, send(), { maxBufferSize: 1000 });
  expect([byName.result, byName.runs]).toEqual([byAddress.result, Array(3).fill(byAddress.runs[0])]);
});

it('a TCP client by name differs, as the manual says, by having no single socket', async () => {
  const use: Use = async (client) => {
    const attempt = (act: () => unknown) => (async () => typeof act())().catch(() => 'throws');
    await lastValueFrom(client.send('work', 1));
    return {
      on: await attempt(() => client.on('error', () => {})),
      unwrap: await attempt(() => client.unwrap()),
      status: await firstValueFrom(race(client.status, timer(100))),
    };
  };
  const [byAddress, byName] = await twice({}, use);
  expect([byAddress.result, byName.result]).toEqual([
    { on: 'undefined', unwrap: 'object', status: 'connected' },
    { on: 'throws', unwrap: 'throws', status: 0 },
  ]);
});

it('a TCP client by name differs, as the manual says, by serialising a message a moment later', async () => {
  const use: Use = async (client) => {
    await lastValueFrom(client.send('work', 1));
    const data = { state: 'as sent' };
    const reply = lastValueFrom(client.send('work', data));
    for (let turn = 0; turn < 4; turn++) await undefined;
    data.state = 'changed';
    return reply;
  };
  expect((await twice({}, use)).map(({ bytes }) => bytes.includes('changed'))).toEqual([false, true]);
});
