import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { RegistryFullError } from './registry-full.error.js';
import { LOCAL } from './registry.js';
import { MAX_SPLITS } from './split-table.js';

const byVersion = (...percents: number[]) => ({
  key: 'version',
  groups: percents.map((percent, index) => ({ value: `${index + 1}`, percent })),
});

/** Registers one instance for each id. An id's first character is its version. */
function orders(...ids: string[]) {
  const core = new TestCore();
  const add = (id: string, more = {}) =>
    core.registry.register(anInstance({ id, metadata: { version: id[0] }, ...more }));
  for (const id of ids) add(id);
  return {
    core,
    add,
    split: (...percents: number[]) => core.splits.write('ORDERS', byVersion(...percents), LOCAL),
    up: () => [...core.table.entries()].flatMap(({ listed }) => (listed.status === 'UP' ? [listed.id] : [])),
    listed: (id: string) => core.table.find('ORDERS', id)!,
  };
}

describe('a split', () => {
  it('labels each instance with its share, and leaves no trace when it is cleared', () => {
    const { core, split, listed } = orders('1a', '2a', '3a');
    const before = ['1a', '2a', '3a'].map(listed);
    split(99.5, 0.5);
    expect(listed('2a').metadata).toEqual({ version: '2', 'muster.split': 'version=2:0.5' });
    expect(core.table.counts.hash).toBe('OUT_OF_SERVICE_1_UP_2_');
    core.splits.write('ORDERS', undefined, LOCAL);
    expect(['1a', '2a', '3a'].map(listed)).toEqual(before);
  });

  it('keeps a group at 0 % out through heartbeats, restarts and the override UP', () => {
    const { core, add, split, up, listed } = orders('1a', '2a');
    split(100, 0);
    expect(core.registry.renew('ORDERS', '2a', { status: 'UP' })).toBe('renewed');
    core.registry.cancel('ORDERS', '2a');
    add('2a', { lastDirtyAt: 1_900_000_000_000 });
    core.registry.override('ORDERS', '2a', 'UP');
    expect([up(), listed('2a').overriddenStatus]).toEqual([['1a'], 'UNKNOWN']);
    core.registry.cancel('ORDERS', '1a');
    expect(up()).toEqual([]);
  });

  it('never makes an instance UP that is down or drained', () => {
    const { core, add, split, up, listed } = orders('1a', '2a', '2b');
    add('2c', { status: 'DOWN' });
    split(100, 0);
    core.registry.override('ORDERS', '2b', 'OUT_OF_SERVICE');
    expect(listed('2c').status).toBe('DOWN');
    split(0, 100);
    expect(up()).toEqual(['2a']);
  });

  it('lets instances in no group serve only while no group above 0 % has one that is UP', () => {
    const { core, add, split, up } = orders('1a', '1b', '2a', '3a');
    split(100, 0);
    core.registry.cancel('ORDERS', '1a');
    expect(up()).toEqual(['1b']);
    core.registry.setSuspected('ORDERS', '1b', true);
    expect(up()).toEqual(['3a']);
    add('1c');
    expect(up()).toEqual(['1c']);
  });

  it('announces the instances that come in before those that go out', () => {
    const { core, split } = orders('1a', '1b', '2a');
    split(100, 0);
    const seen: string[] = [];
    core.table.changes.subscribe(({ after }) => seen.push(`${after!.id} ${after!.status}`));
    split(0, 100);
    expect(seen).toEqual(['2a UP', '1a OUT_OF_SERVICE', '1b OUT_OF_SERVICE']);
  });

  it('does not stick to a listing that is registered again, as by a Java peer', () => {
    const { core, split, listed } = orders('1a', '2a');
    split(100, 0);
    const other = new TestCore();
    other.registry.register(listed('2a'));
    expect(other.table.find('ORDERS', '2a')).toMatchObject({ status: 'UP', metadata: { version: '2' } });
    expect(Object.keys(other.table.get('ORDERS', '2a')!.record.instance.metadata)).toEqual(['version']);
    expect(() => core.registry.editMetadata('ORDERS', '2a', { 'muster.split': 'x=y:5' })).toThrow(/split/);
  });

  it('gives lists that depend only on the records and the split, and announces every change to them', () => {
    const id = fc.constantFrom('1a', '1b', '2a', '3a', '3b');
    const step = fc.oneof(
      fc.tuple(fc.constantFrom('UP', 'DOWN', 'cancel', 'drain', 'restore', 'move'), id),
      fc.tuple(fc.constant('split'), fc.constantFrom([100, 0], [0, 100], [50, 50], [100], [])),
    );
    const listOf = (core: TestCore) =>
      new Map([...core.table.entries()].map(({ listed }) => [listed.id, listed]));
    const check = (steps: any[]) => {
      const { core, add, split } = orders();
      const followed = new Map();
      core.table.changes.subscribe(({ record, after }) =>
        after ? followed.set(record.id, after) : followed.delete(record.id),
      );
      for (const [action, target] of steps) {
        if (action === 'split' && target.length > 0) split(...target);
        else if (action === 'split') core.splits.write('ORDERS', undefined, LOCAL);
        else if (action === 'cancel') core.registry.cancel('ORDERS', target);
        else if (action === 'drain') core.registry.override('ORDERS', target, 'OUT_OF_SERVICE');
        else if (action === 'restore') core.registry.removeOverride('ORDERS', target);
        else if (action === 'move') core.registry.editMetadata('ORDERS', target, { version: '2' });
        else add(target, { status: action });
      }
      const copy = new TestCore({}, 'b', core.clock);
      for (const shared of core.replica.shareAll()) copy.replica.merge(shared);
      for (const record of core.splits.values()) copy.splits.merge(record, 'cluster');
      expect(listOf(core)).toEqual(listOf(copy));
      expect(followed).toEqual(listOf(core));
      expect(core.table.counts.hash).toBe(copy.table.counts.hash);
    };
    fc.assert(fc.property(fc.array(step, { maxLength: 25, size: 'max' }), check), { seed: 7, numRuns: 200 });
  });
});

describe('the table of splits', () => {
  it('lets a write beat a record from a clock that is ahead, and ignores that record afterwards', () => {
    const { splits, clock } = new TestCore();
    const ahead = {
      app: 'ORDERS',
      split: byVersion(100),
      at: clock.wallMs() + 60_000,
      node: 'z',
      author: 'x',
    };
    splits.merge(ahead, 'cluster');
    splits.write('ORDERS', undefined, { origin: 'local', actor: 'ops' });
    splits.merge(ahead, 'cluster');
    expect(splits.get('ORDERS')).toMatchObject({ split: undefined, author: 'ops' });
  });

  it('when full, drops a cleared split for a new one, and never one that is in force', () => {
    const { splits } = new TestCore();
    for (let n = 0; n < MAX_SPLITS; n++) splits.write(`APP${n}`, byVersion(100), LOCAL);
    expect(() => splits.write('NEW', byVersion(100), LOCAL)).toThrow(RegistryFullError);
    splits.write('APP7', undefined, LOCAL);
    splits.write('NEW', byVersion(100), LOCAL);
    expect([splits.get('APP7'), [...splits.values()].length]).toEqual([undefined, MAX_SPLITS]);
  });
});
