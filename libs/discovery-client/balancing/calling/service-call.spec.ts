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
import { CircuitOpenError } from './circuit-breaker.js';

beforeEach(() => {
  jest.useFakeTimers();
});
afterEach(() => {
  jest.useRealTimers();
});

describe('hedging', () => {
  it.each([
    ['a GET under the setting', GET, HEDGING],
    ['an idempotent call that asks for it', { ...PUT, hedge: true }, {}],
  ])('gives %s one backup, whose success ends it', async (_, kind, settings) => {
    const { callA, pass, sent, aborted } = orders(settings);
    const state = await callA(kind);
    await pass(650);
    expect(sent).toEqual(['a']);
    await pass(200);
    expect([sent, aborted]).toEqual([['a', state.result], ['a']]);
  });

  it.each([
    ['a PUT', PUT, {}],
    ['a POST that asks for it', { hedge: true }, {}],
    ['a GET that declines it', { ...GET, hedge: false }, {}],
    ['a GET whose body is used up', { ...GET, canRepeat: () => false }, {}],
    ['a GET that must not repeat', { safe: true }, {}],
    ['a GET with an affinity key', { ...GET, affinityKey: 'k' }, {}],
    ['a GET with retries off', GET, { 'spring.cloud.loadbalancer.retry.enabled': false }],
    [
      'a GET with no budget',
      GET,
      { 'muster.loadbalancer.retry-budget.ratio': 0, 'muster.loadbalancer.retry-budget.min-per-second': 0 },
    ],
  ])('neither repeats nor cuts %s', async (_, kind, settings) => {
    const { call, pass, sent, delays } = orders({ ...HEDGING, ...settings });
    Object.assign(delays, { a: 5000, b: 5000, c: 5000 });
    const state = call(kind);
    await pass(5000);
    expect([state.result]).toEqual(sent);
  });

  it.each([404, 429, 500, 503])("does not let a backup's %i beat the first attempt", async (status) => {
    const { callA, pass, statuses } = orders(HEDGING);
    const state = await callA(GET, 3000);
    statuses.b = status;
    statuses.c = status;
    await pass(3000);
    expect(state).toEqual({ result: 'a' });
  });

  it('makes one backup only, and cancels it when the first attempt answers', async () => {
    const { call, pass, sent, aborted, delays, metrics } = orders(HEDGING);
    Object.assign(delays, { a: 3000, b: 3000, c: 3000 });
    const state = call(GET);
    await pass(3100);
    expect([[state.result, ...aborted], metrics.snapshot()[0].failedAttempts]).toEqual([sent, 0]);
    expect(sent).toHaveLength(2);
  });

  it('takes the backup for the retry when the first attempt ends in a 503', async () => {
    const { callA, pass, sent, delays, statuses } = orders(HEDGING);
    const state = await callA(GET, 1000);
    statuses.a = 503;
    delays.b = 1000;
    delays.c = 1000;
    await pass(2000);
    expect([state, sent.length]).toEqual([ELSEWHERE, 2]);
  });

  it('sends the backup past a second frozen instance', async () => {
    const { call, pass, delays } = orders({ ...HEDGING, ...IN_TURN });
    delays.a = NEVER;
    delays.b = NEVER;
    const states = Array.from({ length: 12 }, () => call(GET));
    await pass(900);
    expect(states).toEqual(Array(12).fill({ result: 'c' }));
  });

  it('is reported when retries are off, since it then does nothing', () => {
    const settings = { 'muster.loadbalancer.clients.orders.hedging': true };
    const off = { ...settings, 'spring.cloud.loadbalancer.retry.enabled': false };
    expect(orders(settings).policies.warnings()).toEqual([]);
    expect(orders(off).policies.warnings()).toEqual([
      expect.stringContaining('orders.hedging has no effect'),
    ]);
  });
});

describe('time limits', () => {
  it.each([
    ['setting', { 'muster.loadbalancer.clients.orders.timeout': '1s' }, {}],
    ["call's own option", { 'muster.loadbalancer.timeout': '10ms' }, { timeout: 1000 }],
  ])('the timeout of the %s covers all retries, and repeats nothing', async (_, settings, options) => {
    const { call, pass, delays, statuses, sent } = orders(settings);
    for (const id of 'abc') {
      delays[id] = 600;
      statuses[id] = 503;
    }
    const state = call({ ...GET, ...options });
    await pass(990);
    expect(state).toEqual({});
    await pass(500);
    expect([sent.length, state.error.name, state.error.message]).toEqual([
      2,
      'TimeoutError',
      `ORDERS at http://${sent[1]}.example:80 did not answer within the call's timeout of 1000 ms`,
    ]);
  });

  it('attempt-timeout moves an idempotent call, unless it has an affinity key', async () => {
    const { callA, call, pass, delays } = orders({ 'muster.loadbalancer.attempt-timeout': '300ms' });
    const moved = await callA(PUT);
    await pass(400);
    delays.b = NEVER;
    delays.c = NEVER;
    const kept = call({ ...PUT, affinityKey: 'k' });
    await pass(310);
    expect([moved, kept]).toEqual([ELSEWHERE, failing('within 300 ms')]);
  });

  it.each([
    ['a stream that is open', { kind: 'stream' }],
    ['a call with a timeout of 0', { ...GET, timeout: 0 }],
  ])('do not cut %s', async (_, kind) => {
    const { callA, pass } = orders({
      'muster.loadbalancer.attempt-timeout': '1s',
      'muster.loadbalancer.timeout': '2s',
    });
    const state = await callA(kind, 5000);
    await pass(5000);
    expect(state).toEqual({ result: 'a' });
  });
});

describe('retries', () => {
  it.each([
    ['ab', 'running', {}, 10],
    ['abc', 'running', {}, 10],
    ['ab', 'blocked', {}, 10],
    ['ab', 'blocked', HEDGING, 1000],
  ])(
    'among %s give up no answer for one that is %s and silent, with %j',
    async (ids, machine, settings, delayMs) => {
      const { call, callA, callsToA, pass, statuses, delays } = orders({ ...IN_TURN, ...settings }, ids);
      await callA(PUT, NEVER, machine);
      await callsToA(2000);
      Object.assign(statuses, { b: 503, c: 503 });
      delays.b = delayMs;
      const state = call(GET);
      await pass(1500);
      expect(state).toEqual(ELSEWHERE);
    },
  );

  it.each([
    ['one after another', 20],
    ['all at once', 0],
  ])('stop while most attempts fail, for calls made %s', async (_, gapMs) => {
    const { call, pass, sent, statuses, callsToA } = orders();
    await callsToA(1000);
    Object.assign(statuses, { a: 503, b: 503, c: 503 });
    sent.length = 0;
    for (let n = 0; n < 30; n++) {
      call(GET);
      await pass(gapMs);
    }
    await pass(100);
    expect(sent.length).toBeLessThanOrEqual(37);
  });

  it('go on for one bad instance, however many of its answers come first', async () => {
    const { call, pass, statuses, delays } = orders(IN_TURN);
    statuses.a = 503;
    delays.b = 200;
    delays.c = 200;
    const states = Array.from({ length: 90 }, () => call(GET));
    await pass(500);
    expect(states).toEqual(Array(90).fill(ELSEWHERE));
  });
});

describe('the circuit breaker', () => {
  const BREAKER = { 'muster.loadbalancer.circuit-breaker.enabled': true };
  const OPEN = { error: expect.any(CircuitOpenError) };
  const run = async ({ call, pass }, count: number) => {
    const states = [];
    while (states.length < count) {
      states.push(call(POST));
      await pass(10);
    }
    return states;
  };

  it('opens while most calls fail, lets one trial through every 5 s, and closes at its success', async () => {
    const fleet = orders(BREAKER, 'a');
    const { statuses, sent, pass, logs } = fleet;
    statuses.a = 500;
    expect((await run(fleet, 12)).slice(9)).toEqual([{ result: 'a' }, OPEN, OPEN]);
    await pass(5000);
    expect([await run(fleet, 2), sent.length]).toEqual([[{ result: 'a' }, OPEN], 11]);
    statuses.a = 200;
    await pass(5000);
    expect(await run(fleet, 30)).toEqual(Array(30).fill({ result: 'a' }));
    expect(logs).toEqual([
      'The circuit of "orders" is open: 10 of its last 10 calls failed.',
      'The circuit of "orders" is closed: a trial call succeeded.',
    ]);
  });

  it('lets events through while it is open, and is not closed by them', async () => {
    const fleet = orders(BREAKER, 'a');
    fleet.statuses.a = 500;
    await run(fleet, 10);
    fleet.statuses.a = 200;
    const events = [fleet.call({ kind: 'event' })];
    await fleet.pass(5000);
    events.push(fleet.call({ kind: 'event' }));
    await fleet.pass(10);
    expect([events, fleet.logs.length]).toEqual([[{ result: 'a' }, { result: 'a' }], 1]);
  });

  it.each([
    ['when it is off', {}, { a: 500, b: 500, c: 500 }],
    ['for one bad instance', { ...BREAKER, 'muster.loadbalancer.ejection.failures': 0 }, { a: 500 }],
    ["for the caller's own mistakes", BREAKER, { a: 404, b: 429, c: 400 }],
  ])('stays closed %s', async (_, settings, statuses) => {
    const fleet = orders(settings);
    Object.assign(fleet.statuses, statuses);
    await run(fleet, 60);
    expect(fleet.sent).toHaveLength(60);
  });
});
