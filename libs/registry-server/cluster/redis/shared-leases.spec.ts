import { describe, expect, it } from '@jest/globals';
import { keyOf } from '#protocol';
import { anInstance } from '../../../../test/support/instances.js';
import { TestCore } from '../../../../test/support/registry-core.js';
import { RedisTime } from './redis-time.js';
import { SharedLeases } from './shared-leases.js';
import type { ClusterState } from './store.js';

const KEY = keyOf('APP', 'one');
/** The instance renews every 30 s, so it counts as silent this long after a heartbeat. */
const TERM_MS = 45_000;

/** Sets up a node with one instance, whose only heartbeat was at `heardAt`. Redis's clock is the node's monotonic clock. */
function setUp() {
  const core = new TestCore();
  const leases = new SharedLeases(core.redisPort);
  core.redisPort.useLeaseAuthority(leases);
  core.registry.register(anInstance({ app: 'APP', id: 'one' }));
  const entry = core.table.get('APP', 'one')!;
  const { heardAt } = entry;
  const now = () => core.clock.monotonicMs();
  /** Applies an answer from Redis in which, unless `state` says otherwise, all nodes have delivered up to now. */
  const answer = (state: Partial<ClusterState>) => {
    const usual = {
      watermark: now(),
      liveWatermark: now(),
      completeSince: -10_000,
      late: [],
      nodes: [],
      answers: [],
      holders: [],
    };
    leases.applySync({ ...usual, ...state } as ClusterState, [entry], new RedisTime());
  };
  const late: ClusterState['late'] = [[KEY, heardAt + TERM_MS]];
  return { core, leases, entry, heardAt, now, answer, late };
}

describe('a lease that is shared through Redis', () => {
  it('does not run out until Redis lists it as late, since another node may receive the heartbeats', () => {
    const { core, entry, leases, answer, late } = setUp();
    core.pass(200_000);
    expect([core.table.size, entry.silent, leases.runMs(entry)]).toEqual([1, false, 0]);
    answer({ late });
    expect([entry.silent, leases.runMs(entry)]).toEqual([true, 200_000]);
  });

  it('stops running a second after the last answer from Redis', () => {
    const { core, entry, leases, answer, late } = setUp();
    core.pass(50_000);
    answer({ late });
    expect(leases.isCurrent).toBe(true);
    core.pass(100_000);
    expect([leases.isCurrent, leases.runMs(entry), core.table.size]).toEqual([false, 51_000, 1]);
  });

  it('runs from the end of an outage in which heartbeats may have been lost', () => {
    const { core, entry, leases, now, answer, late } = setUp();
    core.pass(80_000);
    answer({ late, completeSince: now() - 5000 });
    expect(leases.runMs(entry)).toBe(5000);
  });

  it.each([
    ['runs on if the heartbeat was missed before', TERM_MS, 80_000],
    ['stands still if the heartbeat was not yet missed when', TERM_MS - 50, TERM_MS + 950],
  ])('%s a node vanished', (_, vanishedAfterMs, runMs) => {
    const { core, entry, leases, heardAt, answer, late } = setUp();
    core.pass(80_000);
    answer({ late, watermark: heardAt + vanishedAfterMs });
    expect(leases.runMs(entry)).toBe(runMs);
  });

  it('is healthy again when Redis has a later heartbeat', () => {
    const { core, entry, leases, now, answer, late } = setUp();
    core.pass(50_000);
    answer({ late });
    answer({ answers: [now() - 2000 + TERM_MS] });
    expect([entry.silent, leases.runMs(entry)]).toEqual([false, 2000]);
  });

  it('is known exactly only after an inquiry was answered, and not just after an outage', () => {
    const { core, entry, leases, heardAt, now, answer } = setUp();
    const answers = [heardAt + TERM_MS];
    answer({ answers });
    expect(leases.inquire(entry)).toBe(-Infinity);
    answer({ answers, completeSince: now() - 500 });
    expect(leases.inquire(entry)).toBe(-Infinity);

    answer({ answers, holders: [{ node: 'b', state: 'open' }] });
    expect([leases.inquire(entry), entry.stream]).toEqual([now(), { node: 'b', state: 'open', at: now() }]);
    core.pass(250);
    answer({ answers, holders: [undefined] });
    expect(entry.stream?.state).toBe('ended');
  });
});

describe('each sync', () => {
  it('reads the leases that were inquired about, and a bounded share of the others in turn', () => {
    const { core, entry, leases } = setUp();
    for (let n = 0; n < 149; n++) core.registry.register(anInstance({ app: 'APP', id: `i${n}` }));
    expect([leases.takeQueries().length, leases.takeQueries().length]).toEqual([100, 50]);
    leases.inquire(entry);
    expect(leases.takeQueries()).toEqual([entry]);
    core.clock.advance(1000);
    expect(leases.takeQueries()).toHaveLength(100);
  });

  it('tells the node when the other nodes last delivered, and which have left', () => {
    const { core, now, answer } = setUp();
    answer({
      nodes: [
        ['a', now()],
        ['b', now() - 300],
      ],
    });
    expect([...core.contacts.current()]).toEqual([['b', 300]]);
    answer({ nodes: [['a', now()]] });
    core.pass(6000);
    expect(core.contacts.inTouchUntil('b')).toBe(Infinity);
  });
});
