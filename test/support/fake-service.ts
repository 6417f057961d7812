// A service of fake instances, for tests of how a call waits, is retried and is hedged. It needs Jest's fake timers.
import { expect, jest } from '@jest/globals';
import { balancing } from './balancing.js';

/** The options of a call that behaves like an HTTP request with each of these methods. */
export const GET = { idempotent: true, safe: true };
export const PUT = { idempotent: true };
export const POST = {};
export const NEVER = Infinity;
export const HEDGING = { 'muster.loadbalancer.hedging': true };
export const IN_TURN = { 'muster.loadbalancer.strategy': 'round-robin' };
/** Matches the state of a call that an instance other than `a` has answered. */
export const ELSEWHERE = { result: expect.stringMatching(/b|c/) };
/** Matches the state of a call that has failed with `text` in its message. */
export const failing = (text: string) => ({
  error: expect.objectContaining({ message: expect.stringContaining(text) }),
});

/**
 * For each condition that an instance's machine can be in, what a probe of it sees. The names are the values of
 * `machines`.
 */
const PROBES = {
  running: { stage: 'closed' },
  blocked: { stage: 'connected' },
  queueFull: { stage: 'connecting', isMachineReachable: true },
  gone: { stage: 'connecting' },
  lostWhileBlocked: { stage: 'lost' },
  unprobeable: { stage: 'failed' },
};

/**
 * Builds the service `orders` with one fake instance for each letter of `ids`, on a fake clock. A test controls each
 * instance through the returned maps: `delays` and `statuses` for its answers, `shakesHands` for whether it accepts
 * connections, and `machines` for what a probe sees.
 */
export function orders(settings = {}, ids = 'abc') {
  const at = (id: string) => ({ uri: `http://${id}.example`, instanceId: id });
  const each = <T>(value: T) => Object.fromEntries([...ids].map((id) => [id, value]));
  const reports = [];
  const unresponsive = [];
  const sent = [];
  const aborted = [];
  const probes = new Set();
  const delays = each(10);
  const statuses = each(200);
  const machines = each('running');
  const shakesHands = each(true);
  const threadPool = { busyMs: 0 };
  const probe = ({ remoteAddress: id }) => {
    const opened = {
      get stage() {
        return PROBES[machines[id]].stage;
      },
      isMachineReachable: false,
      checkMachine: () => {
        opened.isMachineReachable = PROBES[machines[id]].isMachineReachable;
      },
      close: () => probes.delete(opened),
    };
    probes.add(opened);
    return opened;
  };
  const parts = balancing(
    { orders: [...ids].map(at) },
    settings,
    {
      report: ({ id, finding }) => {
        reports.push(id);
        if (finding) unresponsive.push(id);
      },
    },
    probe,
    (then) => setTimeout(then, threadPool.busyMs),
  );
  /** Lets `ms` pass on both the fake clock and Jest's timers. */
  const pass = async (ms: number) => {
    for (let elapsedMs = 0; elapsedMs < ms; elapsedMs += 10) {
      parts.clock.advance(10);
      await jest.advanceTimersByTimeAsync(10);
    }
  };
  /** Starts a call. The returned object is empty until the call ends, and then holds its `result` or its `error`. */
  const call = (kind = {}) => {
    const state: any = {};
    const send = ({ instanceId: id }, signal, { connection }) =>
      new Promise((resolve, reject) => {
        sent.push(id);
        signal.addEventListener('abort', () => {
          aborted.push(id);
          reject(signal.reason);
        });
        if (!shakesHands[id]) return connection.connecting();
        connection.connected({ remoteAddress: id, remotePort: 80 });
        if (delays[id] < NEVER) setTimeout(() => resolve(id), delays[id]);
      });
    parts.caller.call<string>('orders', { ...kind, send: send as any, statusOf: (id) => statuses[id] }).then(
      (result) => {
        state.result = result;
      },
      (error) => {
        state.error = error;
      },
    );
    return state;
  };
  /**
   * Makes calls until one goes to instance `a`, and returns the state of that call. The instance answers after
   * `delayMs`, and `machine` is its condition. The calls before it are removed from `sent`.
   */
  const callA = async (kind, delayMs = NEVER, machine = 'running') => {
    delays.a = delayMs;
    machines.a = machine;
    for (;;) {
      const state = call(kind);
      if (sent.at(-1) === 'a') {
        sent.splice(0, sent.length - 1);
        return state;
      }
      await pass(20);
    }
  };
  /** Makes a GET every 50 ms for `ms`, and returns how many attempts went to instance `a`. */
  const callsToA = async (ms: number) => {
    sent.length = 0;
    for (let elapsedMs = 0; elapsedMs < ms; elapsedMs += 50) {
      call(GET);
      await pass(50);
    }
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
