import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { balancing } from '../../../../test/support/balancing.js';
import { CircuitOpenError } from './circuit-breaker.js';

const GET = { idempotent: true, safe: true };
const PUT = { idempotent: true };
const POST = {};
const NEVER = Infinity;
const HEDGING = { 'muster.loadbalancer.hedging': true };
const IN_TURN = { 'muster.loadbalancer.strategy': 'round-robin' };
const ELSEWHERE = { result: expect.stringMatching(/b|c/) };
const failing = (text: string) => ({
  error: expect.objectContaining({ message: expect.stringContaining(text) }),
});

/** What a probe of an instance in each condition sees. */
const PROBES = {
  running: { stage: 'closed' },
  blocked: { stage: 'connected' },
  queueFull: { stage: 'connecting', isMachineThere: true },
  gone: { stage: 'connecting' },
  lostWhileBlocked: { stage: 'lost' },
  unprobeable: { stage: 'failed' },
};

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

/** Instances that answer as `delays` and `statuses` say, and look to a probe as `machines` says. */
function orders(settings = {}, ids = 'abc') {
  const at = (id: string) => ({ uri: `http://${id}.example`, instanceId: id });
  const each = <T>(value: T) => Object.fromEntries([...ids].map((id) => [id, value]));
  const [reports, unresponsive, sent, aborted, probes] = [[], [], [], [], new Set()];
  const [delays, statuses, machines, shakesHands] = [each(10), each(200), each('running'), each(true)];
  const threadPool = { busyMs: 0 };
  const probe = ({ remoteAddress: id }) => {
    const opened = {
      get stage() {
        return PROBES[machines[id]].stage;
      },
      isMachineThere: false,
      knock: () => (opened.isMachineThere = PROBES[machines[id]].isMachineThere),
      close: () => probes.delete(opened),
    };
    return (probes.add(opened), opened);
  };
  const parts = balancing(
    { orders: [...ids].map(at) },
    settings,
    { report: ({ id, finding }) => (reports.push(id), finding && unresponsive.push(id)) },
    probe,
    (then) => setTimeout(then, threadPool.busyMs),
  );
  const pass = async (ms: number) => {
    for (let gone = 0; gone < ms; gone += 10) {
      parts.clock.advance(10);
      await jest.advanceTimersByTimeAsync(10);
    }
  };
  const call = (kind = {}) => {
    const state: any = {};
    const send = ({ instanceId: id }, signal, { connection }) =>
      new Promise((resolve, reject) => {
        sent.push(id);
        signal.addEventListener('abort', () => (aborted.push(id), reject(signal.reason)));
        if (!shakesHands[id]) return connection.connecting();
        connection.connected({ remoteAddress: id, remotePort: 80 });
        if (delays[id] < NEVER) setTimeout(() => resolve(id), delays[id]);
      });
    parts.caller.call<string>('orders', { ...kind, send: send as any, statusOf: (id) => statuses[id] }).then(
      (result) => (state.result = result),
      (error) => (state.error = error),
    );
    return state;
  };
  /** Calls until one goes to `a`, which answers after `delayMs`. */
  const callA = async (kind, delayMs = NEVER, machine = 'running') => {
    [delays.a, machines.a] = [delayMs, machine];
    for (;;) {
      const state = call(kind);
      if (sent.at(-1) === 'a') return (sent.splice(0, sent.length - 1), state);
      await pass(20);
    }
  };
  /** Makes a GET every 50 ms, and counts those that go to `a`. */
  const callsToA = async (ms: number) => {
    sent.length = 0;
    for (let gone = 0; gone < ms; gone += 50) await (call(GET), pass(50));
    return sent.filter((id) => id === 'a').length;
  };
  const delist = () => parts.discovery.setInstances('orders', [...'bc'].map(at));
  return {
    ...parts,
    reports,
    unresponsive,
    sent,
    aborted,
    probes,
    delays,
    statuses,
    machines,
    shakesHands,
    threadPool,
    pass,
    call,
    callA,
    callsToA,
    delist,
  };
}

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
    const [blocked, lost] = [orders({}, ids), orders({}, ids)];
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
    [shakesHands.a, threadPool.busyMs] = [false, 7000];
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
  /** Makes a call every 50 ms, which is an event or is given up after 100 ms. */
  async function impatient(kind: string, machine: string) {
    const fleet = orders(IN_TURN);
    [fleet.machines.a, fleet.delays.a] = [machine, kind === 'event' ? 10 : NEVER];
    const callsToA = async (ms: number) => {
      fleet.sent.length = 0;
      for (let gone = 0; gone < ms; gone += 50) {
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
    [machines.a, delays.a] = ['running', 10];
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
    for (let second = 0; second < 8; second++) await pass(1000).then(() => call(GET));
    expect(logs).toEqual([]);
  });

  it('avoid a blocked instance though events are written to it all the time', async () => {
    const { callA, call, pass, delays, logs } = orders(IN_TURN);
    await callA(GET, NEVER, 'blocked');
    delays.a = 0;
    for (let n = 0; n < 20; n++) await (call({ kind: 'event' }), pass(50));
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
    statuses.b = statuses.c = status;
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
    [statuses.a, delays.b, delays.c] = [503, 1000, 1000];
    await pass(2000);
    expect([state, sent.length]).toEqual([ELSEWHERE, 2]);
  });

  it('sends the backup past a second frozen instance', async () => {
    const { call, pass, delays } = orders({ ...HEDGING, ...IN_TURN });
    delays.a = delays.b = NEVER;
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
    for (const id of 'abc') [delays[id], statuses[id]] = [600, 503];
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
    delays.b = delays.c = NEVER;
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
    for (let n = 0; n < 30; n++) await (call(GET), pass(gapMs));
    await pass(100);
    expect(sent.length).toBeLessThanOrEqual(37);
  });

  it('go on for one bad instance, however many of its answers come first', async () => {
    const { call, pass, statuses, delays } = orders(IN_TURN);
    [statuses.a, delays.b, delays.c] = [503, 200, 200];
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
    while (states.length < count) await (states.push(call(POST)), pass(10));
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
