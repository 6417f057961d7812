import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import {
  ELSEWHERE,
  failing,
  GET,
  HEDGING,
  IN_TURN,
  NEVER,
  orders,
  POST,
  PUT,
} from '../../../../test/support/fake-service.js';

beforeEach(() => {
  jest.useFakeTimers();
});
afterEach(() => {
  jest.useRealTimers();
});

describe('a call that was sent', () => {
  it.each(['running', 'blocked', 'queueFull', 'unprobeable'])(
    'waits for a machine that is %s, even once the registry has delisted it',
    async (machine) => {
      for (const kind of [GET, PUT, POST]) {
        const { callA, pass, sent, delist } = orders();
        const state = await callA(kind, 12_000, machine);
        await pass(3000);
        delist();
        await pass(9000);
        expect([sent, state]).toEqual([['a'], { result: 'a' }]);
      }
    },
  );

  it.each([
    ['moves if it is idempotent', PUT, ELSEWHERE],
    ['moves if it is a stream that may be repeated', { ...PUT, kind: 'stream' }, ELSEWHERE],
  ])('to a machine that is gone %s, but only after three handshakes', async (_, kind, expected) => {
    const { callA, pass } = orders();
    const state = await callA(kind, NEVER, 'gone');
    await pass(3800);
    expect(state).toEqual({});
    await pass(300);
    expect(state).toEqual(expected);
  });

  it.each([
    ['it is not idempotent', POST, 'abc'],
    ['there is no other instance', GET, 'a'],
  ])('fails only after 10 s of silence from the machine if %s', async (_, kind, ids) => {
    const blocked = orders({}, ids);
    const lost = orders({}, ids);
    const states = [await blocked.callA(kind, 10_000, 'gone')];
    await blocked.pass(10_000);
    states.push(await lost.callA(kind, NEVER, 'gone'));
    await lost.pass(11_200);
    expect(states).toEqual([{ result: 'a' }, failing('is gone')]);
  });

  it.each([
    ['running', 'gone', 4700],
    ['blocked', 'lostWhileBlocked', 100],
  ])('moves when a machine that was %s is %s', async (before, after, withinMs) => {
    const { callA, pass, machines } = orders();
    const state = await callA(GET, NEVER, before);
    await pass(5000);
    machines.a = after;
    await pass(withinMs);
    expect(state).toEqual(ELSEWHERE);
  });

  it('survives a break in the network of two seconds', async () => {
    const { callA, pass, machines } = orders();
    const state = await callA(POST, 6000, 'gone');
    await pass(3400);
    machines.a = 'running';
    await pass(2600);
    expect(state).toEqual({ result: 'a' });
  });

  it('is not timed while the caller itself stands still', async () => {
    const { callA, pass, sent, clock, reports } = orders(HEDGING);
    await callA(GET, NEVER, 'gone');
    clock.advance(10_000);
    await pass(100);
    expect([sent, reports]).toEqual([['a'], []]);
  });
});

describe('a call that waits for a handshake', () => {
  it('goes to another instance after 2 s, whatever its method, and new calls avoid the instance', async () => {
    const { callA, pass, shakesHands, callsToA } = orders(IN_TURN);
    shakesHands.a = false;
    const state = await callA(POST);
    await pass(850);
    expect([await callsToA(1100), state]).toEqual([0, {}]);
    await pass(200);
    expect(state).toEqual(ELSEWHERE);
  });

  it.each([
    ['the only instance', 'a', {}],
    ['an instance that it may not leave', 'abc', { 'spring.cloud.loadbalancer.retry.enabled': false }],
  ])('waits for %s as its client would, or up to the limit of its protocol', async (_, ids, settings) => {
    const { callA, pass, shakesHands } = orders(
      { ...settings, 'muster.loadbalancer.ejection.failures': 0, ...IN_TURN },
      ids,
    );
    shakesHands.a = false;
    const states = [await callA(GET), await callA({ ...GET, maxHandshakeMs: 20_000 })];
    await pass(19_900);
    expect(states).toEqual([{}, {}]);
    await pass(200);
    expect(states).toEqual([{}, failing('did not complete a handshake')]);
  });

  it("is not timed while the lookup of the host waits behind the app's own work", async () => {
    const { callA, pass, shakesHands, threadPool, logs } = orders(IN_TURN);
    shakesHands.a = false;
    threadPool.busyMs = 7000;
    const state = await callA(POST);
    await pass(7400);
    expect([state, logs]).toEqual([{}, []]);
    await pass(1800);
    expect(state).toEqual(ELSEWHERE);
  });

  it('waits for the only instance until its own deadline, if it has one', async () => {
    const { callA, pass, shakesHands } = orders({}, 'a');
    shakesHands.a = false;
    const state = await callA({ ...GET, timeout: 20_000, maxHandshakeMs: 5000 });
    await pass(19_900);
    expect(state).toEqual({});
    await pass(200);
    expect(state).toEqual(failing("within the call's timeout"));
  });
});

describe('calls that never wait long', () => {
  /**
   * Makes a call every 50 ms, each of which is an event or is cancelled after 100 ms. `later` is the number that went
   * to instance `a` in the three seconds after the first.
   */
  async function impatient(kind: string, machine: string) {
    const fleet = orders(IN_TURN);
    fleet.machines.a = machine;
    fleet.delays.a = kind === 'event' ? 10 : NEVER;
    const callsToA = async (ms: number) => {
      fleet.sent.length = 0;
      for (let elapsedMs = 0; elapsedMs < ms; elapsedMs += 50) {
        const controller = new AbortController();
        setTimeout(() => controller.abort(), 100);
        fleet.call(kind === 'event' ? { kind } : { signal: controller.signal });
        await fleet.pass(50);
      }
      return fleet.sent.filter((id) => id === 'a').length;
    };
    await callsToA(1000);
    return { ...fleet, later: await callsToA(3000) };
  }

  it.each([
    ['cancelled', 'blocked'],
    ['event', 'blocked'],
    ['event', 'gone'],
  ])('(%s) still find an instance that is %s within a second, and report it', async (kind, machine) => {
    const { later, reports } = await impatient(kind, machine);
    expect([later, reports[0]]).toEqual([0, 'a']);
  });

  it.each(['cancelled', 'event'])('(%s) leave a running instance its share', async (kind) => {
    const { later, reports, logs } = await impatient(kind, 'running');
    expect([later, reports, logs]).toEqual([20, [], []]);
  });
});

describe('a report', () => {
  it.each([
    ['blocked', 2500, false],
    ['blocked', 4500, true],
    ['gone', 4500, true],
    ['running', 20_000, false],
  ])(
    'of an instance that has been %s with a call waiting for %i ms calls it unresponsive: %s',
    async (machine, ms, expected) => {
      const { callA, pass, unresponsive } = orders(IN_TURN);
      await callA(POST, 60_000, machine);
      await pass(ms);
      expect(unresponsive.length > 0).toBe(expected);
    },
  );
});

describe('new calls', () => {
  it('avoid a blocked instance within a second, and come back as soon as it runs', async () => {
    const { callA, callsToA, pass, machines, delays, logs, reports, probes } = orders(IN_TURN);
    await callA(POST, 20_000, 'blocked');
    await pass(900);
    expect([await callsToA(15_000), reports[0], probes.size]).toEqual([0, 'a', 1]);
    machines.a = 'running';
    delays.a = 10;
    await pass(100);
    expect(await callsToA(1500)).toBe(10);
    expect(logs).toEqual([
      expect.stringMatching(/a of "orders" .* is ejected: its process does not react/),
      expect.stringMatching(/a of "orders" .* is back in rotation: it no longer seems blocked/),
    ]);
  });

  it('avoid an instance whose handlers hang, which then gets one call at a time until it answers', async () => {
    const { callsToA, delays, logs } = orders(IN_TURN);
    delays.a = NEVER;
    await callsToA(1400);
    expect([await callsToA(4500), await callsToA(10_000)]).toEqual([0, 1]);
    delays.a = 10;
    await callsToA(2500);
    expect([await callsToA(1500), logs.length]).toEqual([10, 2]);
  });

  it.each([
    ['four slow POSTs', 4, POST],
    ['thirty slow POSTs', 30, POST],
    ['two quiet streams', 2, { kind: 'stream' }],
  ])('do not avoid healthy instances for %s', async (_, count, kind) => {
    const { call, pass, delays, logs } = orders();
    Object.assign(delays, { a: 9000, b: 9000, c: 9000 });
    for (let n = 0; n < count; n++) call(kind);
    Object.assign(delays, { a: 10, b: 10, c: 10 });
    for (let second = 0; second < 8; second++) {
      await pass(1000);
      call(GET);
    }
    expect(logs).toEqual([]);
  });

  it('avoid a blocked instance though events are written to it all the time', async () => {
    const { callA, call, pass, delays, logs } = orders(IN_TURN);
    await callA(GET, NEVER, 'blocked');
    delays.a = 0;
    for (let n = 0; n < 20; n++) {
      call({ kind: 'event' });
      await pass(50);
    }
    expect(logs).toEqual([expect.stringContaining('is ejected')]);
  });

  it('are spread evenly after a 429 or a 503 that asks for a pause', async () => {
    for (const status of [429, 503]) {
      const { caller, callsToA } = orders({}, 'abcde');
      for (let n = 0; n < 4; n++)
        await caller.call('orders', {
          send: async () => status,
          statusOf: () => status,
          retryAfterOf: () => '60',
        });
      expect(await callsToA(2500)).toBe(10);
    }
  });

  it.each([
    ['seconds', () => '7', 7000],
    ['a date', (now: number) => new Date(now + 8000).toUTCString(), 7000],
    ['an hour', () => '3600', 60_000],
  ])('avoid an outlier for as long as it asks in %s, and a minute at most', async (_, header, outMs) => {
    const { caller, clock, balancer } = orders(IN_TURN);
    for (let n = 0; n < 9; n++)
      await caller.call('orders', {
        send: async ({ instanceId }) => (instanceId === 'a' ? 503 : 200),
        statusOf: (status) => status,
        retryAfterOf: () => header(clock.wallMs()),
      });
    const isChosen = () => [1, 2, 3].some(() => balancer.choose('orders').instanceId === 'a');
    clock.advance(outMs - 1);
    expect(isChosen()).toBe(false);
    clock.advance(1001);
    expect(isChosen()).toBe(true);
  });
});

it('leaves no probe and no timer once a blocked instance has no calls and is delisted', async () => {
  const { callA, pass, probes, delist, logs } = orders(HEDGING);
  await callA(GET, NEVER, 'blocked');
  await pass(2000);
  expect(probes.size).toBe(1);
  delist();
  await pass(100);
  expect([probes.size, jest.getTimerCount()]).toEqual([0, 0]);
  expect(logs).toEqual([expect.stringContaining('is ejected')]);
});
