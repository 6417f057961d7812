import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { balancing } from '../../../../test/support/balancing.js';

const GET = { idempotent: true, safe: true };
const PUT = { idempotent: true };
const NEVER = Infinity;

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

/** Three instances. `delays` and `statuses` say how each answers, and `down` which the registry has confirmed. */
function orders(settings = {}) {
  const at = (id: string) => ({ uri: `http://${id}.example`, instanceId: id });
  const [reports, sent, aborted, down] = [[], [], [], new Set()];
  const reporter = { report: async ({ id }) => (reports.push(id), down.has(id)) };
  const parts = balancing({ orders: [...'abc'].map(at) }, settings, reporter);
  const delays = { a: 10, b: 10, c: 10 };
  const statuses = { a: 200, b: 200, c: 200 };
  const pass = async (ms: number) => {
    for (let gone = 0; gone < ms; gone += 10) {
      parts.clock.advance(10);
      await jest.advanceTimersByTimeAsync(10);
    }
  };
  const call = (kind = {}) => {
    const state: any = {};
    const send = ({ instanceId: id }, signal) =>
      new Promise((resolve, reject) => {
        sent.push(id);
        if (delays[id] < NEVER) setTimeout(() => resolve(id), delays[id]);
        signal.addEventListener('abort', () => (aborted.push(id), reject(signal.reason)));
      });
    parts.caller.call<string>('orders', { ...kind, send: send as any, statusOf: (id) => statuses[id] }).then(
      (result) => (state.result = result),
      (error) => (state.error = error),
    );
    return state;
  };
  /** Calls until one goes to `a`, which answers after `delayMs`. */
  const callA = async (kind, delayMs = NEVER) => {
    delays.a = delayMs;
    for (;;) {
      const state = call(kind);
      if (sent.at(-1) === 'a') return (sent.splice(0, sent.length - 1), state);
      await pass(20);
    }
  };
  const delist = () => parts.discovery.setInstances('orders', [...'bc'].map(at));
  return { ...parts, reports, sent, aborted, down, delays, statuses, pass, call, callA, delist };
}

describe('an overdue attempt', () => {
  it('of a GET gets one backup, whose answer ends it', async () => {
    const { callA, pass, sent, aborted, reports } = orders();
    const state = await callA(GET);
    await pass(650);
    expect([sent, reports]).toEqual([['a'], []]);
    await pass(200);
    expect([sent, aborted, reports]).toEqual([['a', state.result], ['a'], ['a']]);
  });

  it.each([
    ['a PUT', PUT, {}],
    ['a POST', {}, {}],
    ['a GET whose body is used up', { ...GET, canRepeat: () => false }, {}],
    ['a GET that must not repeat', { safe: true }, {}],
    ['a GET with retries off', GET, { 'spring.cloud.loadbalancer.retry.enabled': false }],
    [
      'a GET with no budget',
      GET,
      { 'muster.loadbalancer.retry-budget.ratio': 0, 'muster.loadbalancer.retry-budget.min-per-second': 0 },
    ],
  ])('of %s is neither repeated nor cut', async (_, kind, settings) => {
    const { callA, pass, sent } = orders(settings);
    const state = await callA(kind, 9000);
    await pass(9000);
    expect([sent, state]).toEqual([['a'], { result: 'a' }]);
  });

  it("outlasts a backup's 503", async () => {
    const { callA, pass, statuses } = orders();
    const state = await callA(GET, 3000);
    statuses.b = statuses.c = 503;
    await pass(3000);
    expect(state).toEqual({ result: 'a' });
  });

  it('that beats its backup spares the next calls theirs', async () => {
    const { call, pass, sent, delays } = orders();
    Object.assign(delays, { a: 2000, b: 2000, c: 2000 });
    for (let calls = 0; calls < 5; calls++) await (call(GET), pass(2010));
    expect(sent).toHaveLength(6);
  });

  it('is not counted while the caller itself stood still', async () => {
    const { callA, pass, sent, clock, reports } = orders();
    await callA(GET);
    clock.advance(10_000);
    await pass(100);
    expect([sent, reports]).toEqual([['a'], []]);
  });

  it('takes its instance out, which then gets one call at a time until it answers', async () => {
    const { callA, call, pass, sent, delays } = orders({ 'muster.loadbalancer.strategy': 'round-robin' });
    const callsToA = async (ms: number) => {
      sent.length = 0;
      for (let gone = 0; gone < ms; gone += 50) await (call(GET), pass(50));
      return sent.filter((id) => id === 'a').length;
    };
    await callA(GET);
    await pass(800);
    expect([await callsToA(4800), await callsToA(10_000)]).toEqual([0, 1]);
    delays.a = 10;
    await callsToA(2000);
    expect(await callsToA(1500)).toBe(10);
  });
});

describe('when its instance leaves the list', () => {
  it.each([
    ['moves if it is idempotent', PUT, { result: expect.stringMatching(/b|c/) }],
    [
      'fails otherwise',
      {},
      { error: expect.objectContaining({ message: expect.stringContaining('lists it as DOWN') }) },
    ],
  ])('as DOWN for its silence, an attempt %s', async (_, kind, expected) => {
    const { callA, pass, down, delist } = orders();
    const state = await callA(kind);
    await pass(3200);
    down.add('a');
    delist();
    await pass(100);
    expect(state).toEqual(expected);
  });

  it('to drain, an attempt goes on', async () => {
    const { callA, pass, delist } = orders();
    const state = await callA({}, 9000);
    await pass(3000);
    delist();
    await pass(6000);
    expect(state).toEqual({ result: 'a' });
  });

  it('as DOWN, though it has just answered this caller, an attempt goes on', async () => {
    const { callA, pass, delist, down } = orders({ 'muster.loadbalancer.ejection.failures': 0 });
    const state = await callA({}, 9000);
    await pass(3000);
    await callA({}, 10);
    await pass(100);
    down.add('a');
    delist();
    await pass(6000);
    expect(state).toEqual({ result: 'a' });
  });
});

describe('Retry-After', () => {
  it.each([
    ['seconds', () => '7', 7000],
    ['a date', (now: number) => new Date(now + 8000).toUTCString(), 7000],
    ['an hour', () => '3600', 60_000],
  ])('as %s keeps the instance out, for a minute at most', async (_, header, outMs) => {
    const { caller, clock, balancer } = orders();
    const call = {
      send: async ({ instanceId }) => instanceId,
      statusOf: () => 429,
      retryAfterOf: () => header(clock.wallMs()),
    };
    const id = await caller.call('orders', call);
    const isChosen = () => [1, 2, 3].some(() => balancer.choose('orders').instanceId === id);
    clock.advance(outMs - 1);
    expect(isChosen()).toBe(false);
    clock.advance(1001);
    expect(isChosen()).toBe(true);
  });
});
