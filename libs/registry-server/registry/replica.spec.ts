import { describe, expect, it } from '@jest/globals';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { mergeRecords } from './record.js';
import { listedInstance } from './status-rules.js';

const record = (at, changes = {}) => ({
  app: 'APP',
  id: 'a',
  version: { rank: 1, at, node: 'x' },
  instance: anInstance({ app: 'APP', id: 'a', actionType: 'ADDED', registeredAt: 5, serviceUpAt: 0 }),
  baseStatus: 'UP',
  reportedAt: at,
  override: undefined,
  suspicion: undefined,
  ...changes,
});
const cancel = (at) => record(at, { instance: undefined });
const overridden = (at, node, value) => record(1, { override: { at, node, value } });

describe('a suspicion from another node', () => {
  /**
   * Creates two nodes that last heard from an instance at the same time. The node `away` has since marked it as
   * suspected of having crashed.
   */
  function split() {
    const clock = new FakeClock();
    const [home, away] = ['a', 'b'].map((id) => new TestCore({}, id, clock));
    home.registry.register(anInstance());
    const send = (from, to) => to.replica.merge(from.replica.share('ORDERS', 'orders-1'));
    send(home, away);
    home.pass(5000);
    away.registry.setSuspected('ORDERS', 'orders-1', true);
    const statuses = [];
    home.table.changes.subscribe(({ after }) => statuses.push(after.status));
    return { home, away, send, statuses };
  }

  it('is taken when this node knows of no later sign of life', () => {
    const { home, away, send, statuses } = split();
    send(away, home);
    expect(statuses).toEqual(['DOWN']);
  });

  it.each<[string, (it: ReturnType<typeof split>) => unknown]>([
    ['as it is', () => {}],
    [
      'after its maker has learnt of the heartbeat',
      ({ away }) => away.replica.renew('ORDERS', 'orders-1', 0),
    ],
    [
      'after its maker has evicted the instance and taken it back',
      ({ home, away, send }) => {
        away.replica.evict('ORDERS', 'orders-1');
        send(home, away);
      },
    ],
  ])('never beats a later heartbeat, %s', (_, meanwhile) => {
    const nodes = split();
    const { home, away, send, statuses } = nodes;
    home.registry.renew('ORDERS', 'orders-1');
    meanwhile(nodes);
    send(away, home);
    send(home, away);
    expect([statuses.includes('DOWN'), away.registry.find('ORDERS', 'orders-1').status]).toEqual([
      false,
      'UP',
    ]);
  });
});

describe('a merge', () => {
  it('keeps the later override, and of two at one time that of the greater node, in either order', () => {
    const later = overridden(3, 'b', 'UP');
    for (const earlier of [overridden(2, 'c', 'DOWN'), overridden(3, 'a', 'DOWN')])
      for (const merged of [mergeRecords(earlier, later), mergeRecords(later, earlier)])
        expect(merged.override.value).toBe('UP');
    const [ofX, ofY] = [record(1), record(1, { version: { rank: 1, at: 1, node: 'y' } })];
    expect([mergeRecords(ofX, ofY), mergeRecords(ofY, ofX)]).toEqual([ofY, ofY]);
  });
});

describe('a replica', () => {
  it.each(['merge', 'restore'])('takes a later sign of life with a record that it has, by %s', (method) => {
    const { replica } = new TestCore();
    for (const ageMs of [5000, 1000, 3000, Infinity])
      replica[method]({ record: record(1), ageMs }, 'cluster');
    expect(replica.share('APP', 'a').ageMs).toBe(1000);
  });

  it('lets a record whose lease has run out update an instance, but not add one', () => {
    const { replica } = new TestCore();
    replica.merge({ record: record(1), ageMs: 600_000 });
    expect(replica.share('APP', 'a')).toBeUndefined();
    replica.merge({ record: record(1), ageMs: 0 });
    replica.merge({ record: record(2), ageMs: 600_000 });
    expect(replica.share('APP', 'a').record.version.at).toBe(2);
  });

  it('shares a cancel with its age, also one that follows its own eviction, and names the origin of each change', () => {
    const { replica, table } = new TestCore();
    const origins = [];
    table.changes.subscribe(({ origin }) => origins.push(origin));
    replica.merge({ record: record(1), ageMs: 0 });
    replica.evict('APP', 'a');
    expect([...replica.shareAll()]).toEqual([]);
    replica.merge({ record: cancel(2), ageMs: 7000 });
    expect([...replica.shareAll()]).toEqual([{ record: cancel(2), ageMs: 7000 }]);
    expect(origins).toEqual(['cluster', 'cluster', 'cluster']);
  });
});

describe('a listed instance', () => {
  it('is ADDED until it is marked, and up since the mark that let it in', () => {
    expect(listedInstance(record(1)).actionType).toBe('ADDED');
    expect(listedInstance(overridden(9, 'b', 'OUT_OF_SERVICE'))).toMatchObject({ serviceUpAt: 0 });
    expect(listedInstance(overridden(9, 'b', 'UP'))).toMatchObject({
      actionType: 'MODIFIED',
      serviceUpAt: 9,
    });
  });
});

describe('the eviction budget', () => {
  it('is spent one instance at a time', () => {
    const core = new TestCore({ enableSelfPreservation: false });
    for (const seconds of [5, 10, 15, 20])
      core.registry.register(
        anInstance({ id: `i${seconds}`, leaseDurationMs: seconds * 1000, renewalIntervalMs: 1000 }),
      );
    core.pass(30_000);
    expect([...core.table.entries()].map((entry) => entry.record.id)).toEqual(['i20']);
  });
});
