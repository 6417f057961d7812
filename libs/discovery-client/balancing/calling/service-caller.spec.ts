import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, it } from '@jest/globals';
import { RetryBudget } from './retry-budget.js';
import { balancing } from '../../../../test/support/balancing.js';

const RETRY = 'spring.cloud.loadbalancer.retry';
const refused = Object.assign(new Error('refused'), { code: 'ECONNREFUSED' });
const reset = Object.assign(new Error('reset'), { code: 'ECONNRESET', syscall: 'read' });

function orders(settings = {}, count = 4) {
  const instances = Array.from({ length: count }, (_, index) => `http://orders-${index}.example`);
  const parts = balancing({ orders: instances }, { 'muster.loadbalancer.ejection.failures': 0, ...settings });
  /**
   * Makes a call in which every attempt ends in `outcome`, an error or a status, and returns the hosts that were tried.
   */
  const attempts = async (outcome: Error | number, call = {}) => {
    const hosts: string[] = [];
    const send = async ({ host }) => {
      hosts.push(host);
      if (outcome instanceof Error) throw outcome;
      return outcome;
    };
    const settled = await parts.caller
      .call('orders', { send, statusOf: (status) => status, ...call })
      .catch((e) => e);
    expect(settled).toBe(outcome);
    return hosts;
  };
  return { ...parts, attempts };
}

describe('ServiceCaller', () => {
  it.each([
    ['an idempotent call after a reset', reset, true, {}, 3],
    ['an idempotent call after a 503', 503, true, {}, 3],
    ['an idempotent call after a 500', 500, true, {}, 1],
    ['another call after a refusal', refused, false, {}, 4],
    [
      'a refusal under a set count',
      refused,
      false,
      { [`${RETRY}.max-retries-on-next-service-instance`]: 2 },
      3,
    ],
    ['another call after a refusal at every address', new AggregateError([refused, refused]), false, {}, 4],
    ['another call after a reset', reset, false, {}, 1],
    ['another call after a 503', 503, false, {}, 1],
    ['any call with retries off', refused, true, { [`${RETRY}.enabled`]: false }, 1],
    [
      'any call with retry-on-all-operations',
      reset,
      false,
      { [`${RETRY}.retry-on-all-operations`]: true },
      3,
    ],
    ['a listed status', 429, true, { [`${RETRY}.retryable-status-codes`]: '429' }, 3],
    ['one retry', reset, true, { [`${RETRY}.max-retries-on-next-service-instance`]: 1 }, 2],
  ])(
    'gives %s its attempts, each on another instance',
    async (_name, outcome, idempotent, settings, expected) => {
      const hosts = await orders(settings).attempts(outcome, { idempotent });
      expect([hosts.length, new Set(hosts).size]).toEqual([expected, expected]);
    },
  );

  it('does not repeat a request that cannot be produced again', async () => {
    expect(await orders().attempts(refused, { idempotent: true, canRepeat: () => false })).toHaveLength(1);
  });

  it('never returns to an instance that it has tried, and frees each answer that it replaces', async () => {
    const { attempts, clock } = orders({ 'muster.loadbalancer.strategy': 'random' }, 3);
    const discarded = [];
    for (let call = 0; call < 10; call++) {
      const hosts = await attempts(503, { idempotent: true, discard: (status) => discarded.push(status) });
      expect(new Set(hosts).size).toBe(3);
      clock.advance(10_000);
    }
    expect(discarded).toHaveLength(20);
  });

  it.each([
    [0, 503, 1],
    // Refused attempts were never sent, so they do not count as retries, and all four instances are tried.
    [0, refused, 4],
    [1, 503, 2],
    [3, reset, 4],
  ])("makes %i retries if that is the call's own count", async (retries, outcome, expected) => {
    const { attempts } = orders({ [`${RETRY}.enabled`]: retries === 0 });
    expect(await attempts(outcome, { idempotent: true, retries })).toHaveLength(expected);
  });

  it.each([
    [{ retries: -1 }],
    [{ retries: '2' }],
    [{ timeout: '5s' }],
    [{ timeout: NaN }],
    [{ hedge: 'yes' }],
    [{ metadata: { version: 2 } }],
    [{ metadata: new Map() }],
  ])('refuses the option %j', async (options) => {
    await expect(
      orders().caller.call('orders', { send: async () => 1, ...options } as never),
    ).rejects.toThrow(`The call option "${Object.keys(options)}" must be`);
  });

  it.each([
    ['stays with an owner that answers 503', 503, 1],
    ['leaves an owner that refuses', refused, 4],
    ['leaves an owner whose connection breaks', reset, 3],
  ])('with an affinity key %s', async (_, outcome, expected) => {
    expect(await orders().attempts(outcome, { idempotent: true, affinityKey: 'k' })).toHaveLength(expected);
  });

  it('gives up after twelve refusals', async () => {
    expect(await orders({}, 50).attempts(refused)).toHaveLength(12);
  });

  it('repeats on the same instance first when told to', async () => {
    const hosts = await orders({ [`${RETRY}.max-retries-on-same-service-instance`]: 1 }).attempts(refused);
    expect(hosts.map((host) => hosts.indexOf(host))).toEqual([0, 0, 2, 2, 4, 4]);
  });

  it('reconnects to an only instance, but does not ask it again once it has answered', async () => {
    expect(await orders({}, 1).attempts(reset, { idempotent: true })).toHaveLength(3);
    expect(await orders({}, 1).attempts(503, { idempotent: true })).toHaveLength(1);
  });

  it('holds retries to the budget, which unsent requests do not need and time restores', async () => {
    const { attempts, caller, clock, metrics } = orders({ 'muster.loadbalancer.strategy': 'round-robin' }, 2);
    const send = async ({ host }) => (host === 'orders-0.example' ? 503 : 200);
    for (let call = 0; call < 1000; call++)
      await caller.call('orders', { send, statusOf: (status) => status, idempotent: true });
    expect(metrics.snapshot()).toMatchObject([
      { service: 'orders', calls: 1000, retries: expect.closeTo(300, -0.5), failedAttempts: 500 },
    ]);
    expect(metrics.snapshot()[0].retriesDenied).toBeGreaterThan(190);
    expect(await attempts(refused)).toHaveLength(3);
    clock.advance(10_000);
    expect(await attempts(503, { idempotent: true })).toHaveLength(2);
  });

  it.each([
    ['ejected', 3, false],
    ['delisted', 0, true],
  ])('repeats all calls that a crash broke, once their instance is %s', async (_, failures, isDelisted) => {
    const settings = {
      'muster.loadbalancer.strategy': 'round-robin',
      'muster.loadbalancer.ejection.failures': failures,
    };
    const { caller, discovery, clock } = orders(settings, 2);
    const open = [];
    const send = async ({ host }) =>
      host === 'orders-0.example' ? new Promise((_, reject) => open.push(reject)) : 200;
    const calls = Array.from({ length: 1000 }, () => caller.call('orders', { send, idempotent: true }));
    await nextTurn();
    clock.advance(30_000);
    if (isDelisted) discovery.setInstances('orders', ['http://orders-1.example']);
    expect(open).toHaveLength(500);
    for (const reject of open) reject(reset);
    expect(await Promise.all(calls)).toEqual(Array(1000).fill(200));
  });

  it('holds to the budget the retries after breaks of an instance that goes on serving', async () => {
    const { caller, metrics } = orders({ 'muster.loadbalancer.strategy': 'round-robin' }, 2);
    const send = async ({ host }) => (host === 'orders-0.example' ? Promise.reject(reset) : 200);
    for (let call = 0; call < 1000; call++)
      await caller.call('orders', { send, idempotent: true }).catch(() => {});
    expect(metrics.snapshot()[0].retriesDenied).toBeGreaterThan(190);
  });

  it('reconnects after a break, when the only other instance is suspected', async () => {
    const { attempts, balancer, discovery } = orders({ 'muster.loadbalancer.ejection.failures': 3 }, 2);
    balancer.markBlocked('orders', discovery.getInstances('orders')[0], 'it is blocked');
    expect(await attempts(reset, { idempotent: true })).toEqual(Array(3).fill('orders-1.example'));
  });

  it("neither retries nor blames an instance for the caller's own fault", async () => {
    const { attempts, metrics } = orders();
    expect(await attempts(reset, { idempotent: true, blame: () => 'caller' })).toHaveLength(1);
    expect(metrics.snapshot()[0].failedAttempts).toBe(0);
  });

  it('waits between attempts, and an abort ends the wait', async () => {
    const { caller } = orders({ [`${RETRY}.backoff.enabled`]: true, [`${RETRY}.backoff.min-backoff`]: '1h' });
    const controller = new AbortController();
    let attempts = 0;
    const send = () => {
      attempts++;
      setImmediate(() => controller.abort('enough'));
      return Promise.reject(refused);
    };
    await expect(caller.call('orders', { send, signal: controller.signal })).rejects.toBe('enough');
    expect(attempts).toBe(1);
  });
});

describe("a caller's signal beside an attempt timeout", () => {
  const { caller } = orders({ 'muster.loadbalancer.attempt-timeout': '1h' });
  const signalOfAttempt = (signal: AbortSignal) =>
    caller.call('orders', { signal, send: async (_, given) => given! });

  async function collectGarbage() {
    setFlagsFromString('--expose-gc');
    await nextTurn();
    runInNewContext('gc')();
  }

  it('still ends the reading of a body when nobody else holds the signal', async () => {
    const signal = await signalOfAttempt(AbortSignal.timeout(300));
    const aborted = once(signal, 'abort');
    await collectGarbage();
    await aborted;
    expect(signal.reason.name).toBe('TimeoutError');
  });

  it('holds on to no finished call', async () => {
    const longLived = new AbortController();
    const finished = new WeakRef(await signalOfAttempt(longLived.signal));
    const inUse = await signalOfAttempt(longLived.signal);
    await collectGarbage();
    longLived.abort('closing');
    expect([finished.deref(), inUse.reason]).toEqual([undefined, 'closing']);
  });
});

describe('the retry budget', () => {
  it('has a retry back ten seconds after it was spent, and no sooner', () => {
    const budget = new RetryBudget(0, 0.1);
    const times = [1000, 1001, 4000, 10_999, 11_000];
    expect(times.map((now) => budget.trySpend(now))).toEqual([true, false, false, false, true]);
  });
});
