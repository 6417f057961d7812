import { beforeEach, describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { INSTANCE_STATUSES, type Instance } from '#protocol';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { TOMBSTONE_RETENTION_MS } from './tombstones.js';
import { encodeRecord, recordFromJson } from './record-codec.js';
import { EUREKA_PEER } from './registry.js';
import type { SharedRecord } from './replica.js';

const KEY = ['ORDERS', 'orders-1'] as const;
const T = 1_700_000_000_000;

let core: TestCore;
const register = (changes: Partial<Instance> = {}, on = core) => on.registry.register(anInstance(changes));
const listed = (on = core) => on.registry.find(...KEY);
const shared = (on = core) => on.replica.share(...KEY)!;

beforeEach(() => {
  core = new TestCore();
});

describe('an override', () => {
  it('outlasts a registration, but not a later report of trouble', () => {
    register();
    core.registry.override(...KEY, 'OUT_OF_SERVICE');
    register({ lastDirtyAt: T + 1 });
    expect(listed()).toMatchObject({ status: 'OUT_OF_SERVICE', overriddenStatus: 'OUT_OF_SERVICE' });
    register({ lastDirtyAt: T + 2, status: 'DOWN' });
    expect(listed()).toMatchObject({ status: 'DOWN', overriddenStatus: 'OUT_OF_SERVICE' });
    register({ lastDirtyAt: T + 3 });
    expect(listed()?.status).toBe('OUT_OF_SERVICE');
  });

  it("gives back the instance's own status at once when it is removed", () => {
    register({ status: 'STARTING' });
    core.registry.override(...KEY, 'OUT_OF_SERVICE');
    expect(listed()).toMatchObject({ status: 'OUT_OF_SERVICE', actionType: 'MODIFIED' });
    core.registry.removeOverride(...KEY);
    expect(listed()).toMatchObject({ status: 'STARTING', overriddenStatus: 'UNKNOWN' });
    expect(core.registry.renew(...KEY, { status: 'STARTING', lastDirtyAt: T })).toBe('renewed');
  });

  it('gives way to the value that its removal names', () => {
    register({ status: 'DOWN' });
    core.registry.override(...KEY, 'OUT_OF_SERVICE');
    core.registry.removeOverride(...KEY, 'UP');
    expect(core.registry.renew(...KEY, { status: 'DOWN' })).toBe('renewed');
    expect(listed()?.status).toBe('UP');
  });

  it('is stored even when it equals the current status', () => {
    register({ status: 'OUT_OF_SERVICE' });
    core.registry.override(...KEY, 'OUT_OF_SERVICE');
    expect(listed()?.overriddenStatus).toBe('OUT_OF_SERVICE');
  });

  it.each([
    ['says DOWN', () => register({ status: 'DOWN' })],
    ['has crashed', () => core.registry.setSuspected(...KEY, true)],
  ])('of UP does not show while the instance %s', (_, fall) => {
    register();
    core.registry.override(...KEY, 'UP');
    fall();
    expect(listed()).toMatchObject({ status: 'DOWN', overriddenStatus: 'UNKNOWN' });
    register();
    expect(listed()).toMatchObject({ status: 'UP', overriddenStatus: 'UP' });
  });

  it.each(['STARTING', 'DOWN'] as const)('is not beaten by a repeated %s, only by a new status', (status) => {
    register({ status });
    core.registry.override(...KEY, 'UP');
    register({ status });
    register({ status, port: 2, lastDirtyAt: T + 1 });
    expect(listed()).toMatchObject({ status: 'UP', port: 2 });
    core.registry.setSuspected(...KEY, true);
    register({ status, lastDirtyAt: T + 1 });
    expect(listed()?.status).toBe('UP');
    core.pass(91_000);
    core.registry.renew(...KEY);
    expect(listed()?.status).toBe('UP');
    register({ lastDirtyAt: T + 2 });
    register({ status, lastDirtyAt: T + 3 });
    expect(listed()?.status).toBe(status);
  });

  it('is not beaten by a repeated status on a node that has yet to hear of it', () => {
    const other = new TestCore({}, 'b', core.clock);
    register({ status: 'STARTING' });
    other.replica.merge(shared());
    core.registry.override(...KEY, 'UP');
    core.clock.advance(10);
    register({ status: 'STARTING' }, other);
    core.replica.merge(shared(other));
    expect(listed()?.status).toBe('UP');
  });

  it('may be what a heartbeat gives as its status', () => {
    register();
    core.registry.override(...KEY, 'OUT_OF_SERVICE');
    expect(core.registry.renew(...KEY, { status: 'OUT_OF_SERVICE', lastDirtyAt: T })).toBe('renewed');
    expect(core.registry.renew(...KEY, { status: 'DOWN', lastDirtyAt: T })).toBe('register-again');
  });

  it('belongs to one application and id', () => {
    register();
    core.registry.override(...KEY, 'OUT_OF_SERVICE');
    register({ app: 'BILLING' });
    expect(core.registry.find('BILLING', 'orders-1')?.status).toBe('UP');
  });

  it('does not lapse while the instance lives', () => {
    register();
    core.registry.override(...KEY, 'OUT_OF_SERVICE');
    core.pass(2 * 3_600_000, (second) => {
      if (second % 30 === 0) core.registry.renew(...KEY);
    });
    register({ lastDirtyAt: T + 1 });
    expect(listed()?.overriddenStatus).toBe('OUT_OF_SERVICE');
  });

  it.each([
    ['ends with a cancel', () => core.registry.cancel(...KEY), 'UP'],
    ['ends with an eviction', () => core.pass(91_000), 'UP'],
    [
      'survives an eviction that proved wrong',
      () => [core.pass(91_000), core.registry.renew(...KEY)],
      'OUT_OF_SERVICE',
    ],
  ])('%s', (_, leave, status) => {
    register();
    core.registry.override(...KEY, 'OUT_OF_SERVICE');
    leave();
    register();
    expect(listed()?.status).toBe(status);
  });

  it.each([
    ['UP', 'OUT_OF_SERVICE', 'OUT_OF_SERVICE'],
    ['OUT_OF_SERVICE', 'UP', 'OUT_OF_SERVICE'],
  ] as const)('of %s, when an instance that says %s starts anew, leaves it %s', (override, own, expected) => {
    register({ status: own });
    core.registry.override(...KEY, override);
    register({ status: 'STARTING', lastDirtyAt: T + 1 });
    register({ status: own, lastDirtyAt: T + 2 });
    expect(listed()?.status).toBe(expected);
  });

  it('survives a wrong eviction on every node, wherever the instance goes after its heartbeat', () => {
    const other = new TestCore({}, 'b');
    register();
    core.registry.override(...KEY, 'OUT_OF_SERVICE');
    other.replica.merge(shared());
    for (const node of [core, other]) node.pass(91_000);
    expect(core.registry.renew(...KEY, { status: 'UP', lastDirtyAt: T })).toBe('renewed');
    other.replica.merge(shared());
    register({ lastDirtyAt: T + 1 }, other);
    expect([listed()?.status, listed(other)?.status]).toEqual(['OUT_OF_SERVICE', 'OUT_OF_SERVICE']);
  });

  it('does not bring back an evicted registration that the instance has changed since', () => {
    register();
    core.registry.override(...KEY, 'OUT_OF_SERVICE');
    core.pass(91_000);
    expect(core.registry.renew(...KEY, { lastDirtyAt: T + 1 })).toBe('register-again');
    expect(listed()).toBeUndefined();
    register({ port: 2, lastDirtyAt: T + 1 });
    expect(listed()).toMatchObject({ port: 2, status: 'OUT_OF_SERVICE' });
  });

  it("is not mistaken for the instance's own status when a Java peer sends it", () => {
    core.registry.register(
      anInstance({ status: 'OUT_OF_SERVICE', overriddenStatus: 'OUT_OF_SERVICE' }),
      EUREKA_PEER,
    );
    expect(listed()?.status).toBe('OUT_OF_SERVICE');
    core.registry.removeOverride(...KEY, 'UNKNOWN', T, EUREKA_PEER);
    expect(listed()?.status).toBe('UP');
  });
});

describe('a heartbeat', () => {
  it.each([
    ['equal', 0, 'renewed', 'renewed'],
    ['newer', 1, 'register-again', 'register-again'],
    ['older', -1, 'renewed', 'peer-is-behind'],
  ])('with an %s timestamp', (_, lead, fromClient, fromPeer) => {
    register();
    expect(core.registry.renew(...KEY, { lastDirtyAt: T + lead })).toBe(fromClient);
    expect(core.registry.renew(...KEY, { lastDirtyAt: T + lead }, EUREKA_PEER)).toBe(fromPeer);
  });

  it('is not compared by timestamp when that is switched off', () => {
    core = new TestCore({ syncWhenTimestampDiffers: false });
    register();
    expect(core.registry.renew(...KEY, { lastDirtyAt: T + 1 })).toBe('renewed');
  });

  it('whose status differs from the registered one asks once for a registration', () => {
    register({ status: 'STARTING' });
    expect(core.registry.renew(...KEY, { status: 'UP', lastDirtyAt: T })).toBe('register-again');
    register();
    core.registry.override(...KEY, 'OUT_OF_SERVICE');
    expect(core.registry.renew(...KEY, { status: 'UP', lastDirtyAt: T })).toBe('renewed');
    expect(listed()?.status).toBe('OUT_OF_SERVICE');
  });

  it('is no change to the registry', () => {
    register();
    core.pass(5000);
    core.registry.renew(...KEY);
    expect(core.table.changes.revision).toBe(1);
    expect(listed()?.lastRenewedAt).toBe(core.clock.wallMs());
  });
});

describe('a registration', () => {
  it('cannot move an instance between UP and OUT_OF_SERVICE, as in Eureka', () => {
    register();
    register({ status: 'OUT_OF_SERVICE', lastDirtyAt: T + 1 });
    expect(listed()?.status).toBe('UP');
    expect(core.registry.renew(...KEY, { status: 'OUT_OF_SERVICE' })).toBe('renewed');
  });

  it('as DOWN just after the cancel is dropped, while a real restart gets in', () => {
    register();
    core.registry.cancel(...KEY);
    register({ status: 'DOWN', lastDirtyAt: T + 1 });
    expect(listed()).toBeUndefined();
    register({ status: 'STARTING', lastDirtyAt: T - 5 });
    expect(listed()?.status).toBe('STARTING');
  });

  it('as DOWN gets in after a cancel once its heartbeat shows that it is alive', () => {
    register();
    core.registry.cancel(...KEY);
    core.registry.renew(...KEY);
    register({ status: 'DOWN' });
    expect(listed()?.status).toBe('DOWN');
  });

  it('with an older timestamp loses, unless its sender goes on to heartbeat with it', () => {
    register({ port: 1 });
    register({ port: 2, lastDirtyAt: T - 1 });
    core.registry.renew(...KEY, { lastDirtyAt: T });
    expect(listed()?.port).toBe(1);
    register({ port: 3, lastDirtyAt: T - 3_600_000 });
    expect(listed()?.port).toBe(1);
    expect(core.registry.renew(...KEY, { lastDirtyAt: T - 3_600_000 })).toBe('renewed');
    expect(listed()).toMatchObject({ port: 3, lastDirtyAt: T - 3_600_000 });
  });
});

describe('a cancel of an id that is not listed', () => {
  it.each([
    ['has not heard of it', () => {}],
    ['has evicted it', (other: TestCore) => [other.replica.merge(shared()), other.replica.evict(...KEY)]],
  ])('holds for the cluster when it reaches a node that %s', (_, prepare) => {
    const other = new TestCore({}, 'b', core.clock);
    register({ lastDirtyAt: core.clock.wallMs() });
    prepare(other);
    core.clock.advance(10);
    expect(other.registry.cancel(...KEY)).toBe(false);
    other.replica.merge(shared());
    core.replica.merge({ ageMs: 0, record: recordFromJson(JSON.parse(encodeRecord(shared(other).record))) });
    expect([listed(), listed(other)]).toEqual([undefined, undefined]);
    register();
    other.replica.merge(shared());
    expect(listed(other)?.status).toBe('UP');
  });

  it('is remembered once, and only for a name that an instance could have', () => {
    for (const id of ['a', 'a', 'x'.repeat(1025), 'two\nlines']) core.registry.cancel('ORDERS', id);
    expect([core.tombstones.size, core.table.changes.revision, core.registry.misses.cancel]).toEqual([
      1, 1, 4,
    ]);
  });
});

describe('a replica', () => {
  it('does not bring back what was cancelled, by its tombstone and later by the lease', () => {
    register();
    const stale = shared();
    core.registry.cancel(...KEY);
    core.replica.merge(stale);
    expect(listed()).toBeUndefined();
    core.clock.advance(TOMBSTONE_RETENTION_MS);
    core.tombstones.prune();
    core.replica.merge({ ...stale, ageMs: TOMBSTONE_RETENTION_MS });
    expect([listed(), core.tombstones.size]).toEqual([undefined, 0]);
  });

  it('prefers the later lastDirtyTimestamp, though the other registration was made after it', () => {
    const other = new TestCore({}, 'b', core.clock);
    register({ port: 2, lastDirtyAt: T + 1 });
    core.clock.advance(10);
    register({ port: 1, lastDirtyAt: T }, other);
    const late = shared(other);
    other.replica.merge(shared());
    core.replica.merge(late);
    expect([listed()?.port, listed(other)?.port]).toEqual([2, 2]);
  });

  it('does not let an older tombstone turn its eviction into a cancel', () => {
    const other = new TestCore({}, 'b', core.clock);
    register({}, other);
    other.registry.cancel(...KEY);
    const tombstone = shared(other);
    register({ lastDirtyAt: core.clock.wallMs() + 1 });
    const alive = shared();
    core.replica.evict(...KEY);
    core.replica.merge(tombstone);
    expect([shared(), ...core.replica.shareAll()]).toEqual([undefined]);
    core.replica.merge(alive);
    expect(listed()?.status).toBe('UP');
  });

  it('takes back what it evicted when another node has heard from it', () => {
    register();
    const elsewhere = shared();
    core.pass(91_000);
    core.replica.merge({ ...elsewhere, ageMs: 5000 });
    core.pass(84_000);
    expect(listed()).toBeDefined();
    core.pass(2000);
    expect(listed()).toBeUndefined();
  });

  it('gives a restored instance one lease, which it does not pass on as a sign of life', () => {
    register();
    const [restored, peer] = [new TestCore({}, 'b'), new TestCore({}, 'c')];
    restored.replica.restore({ ...shared(), ageMs: Infinity }, 'storage');
    peer.replica.merge(shared(restored));
    restored.pass(90_000);
    expect([restored.table.size, peer.table.size]).toEqual([1, 0]);
    restored.pass(500);
    expect(restored.table.size).toBe(0);
  });

  it('ends the same whatever the order, the repeats and the clocks', () => {
    const status = fc.constantFrom(...INSTANCE_STATUSES);
    const step = fc.record({ node: fc.nat(2), kind: fc.nat(6), status, n: fc.nat(5) });
    const story = fc.tuple(fc.array(step, { minLength: 1, maxLength: 25 }), fc.infiniteStream(fc.nat()));
    const property = fc.property(story, ([steps, dice]) => {
      const nodes = [-1, 0, 1].map(
        (hours) => new TestCore({}, `n${hours}`, new FakeClock(T + hours * 3_600_000)),
      );
      const sent: SharedRecord[] = [];
      for (const { node, kind, status, n } of steps) {
        const { registry, replica } = nodes[node]!;
        [
          () => registry.register(anInstance({ status, port: n, lastDirtyAt: T + n })),
          () => registry.cancel(...KEY),
          () => registry.override(...KEY, status),
          () => registry.removeOverride(...KEY, status),
          () => registry.editMetadata(...KEY, { n: String(n) }),
          () => registry.setSuspected(...KEY, n % 2 === 0),
          () => {
            if (sent.length > 0) replica.merge(sent[n % sent.length]!);
          },
        ][kind]!();
        const now = replica.share(...KEY);
        if (now) sent.push({ ageMs: 0, record: recordFromJson(JSON.parse(encodeRecord(now.record))) });
      }
      for (const { replica } of nodes) {
        const shuffled = sent.map((item) => ({ item, at: dice.next().value })).sort((a, b) => a.at - b.at);
        for (const { item } of shuffled) replica.merge(item);
      }
      const views = nodes.map((node) => node.table.get(...KEY)?.listed);
      expect(views).toEqual([views[0], views[0], views[0]]);
    });
    fc.assert(property, { seed: 7, numRuns: 400 });
  });
});
