import { beforeEach, describe, expect, it } from '@jest/globals';
import { keyOf } from '#protocol';
import { headOf } from '#registry-server/cluster/redis/record-exchange';
import { LATE_PAGE, LEADER_TERM_MS } from '#registry-server/cluster/redis/scripts';
import {
  type Checkpoint,
  type ClusterState,
  NO_CHECKPOINT,
  type Nominee,
  SPLIT_KEY_PREFIX,
  type Store,
  type StoreRules,
  type SyncRequest,
  type Write,
} from '#registry-server/cluster/redis/store';
import { encodeRecord } from '#registry-server/registry/record-codec';
import type { InstanceRecord } from '#registry-server/registry/record';
import { TOMBSTONE_RETENTION_MS } from '#registry-server/registry/tombstones';
import { anInstance } from './instances.js';

/** An empty Redis, real or in memory, with the ways in which a test may disturb it. */
export interface StoreBackend {
  connect(node: string, rules: StoreRules): Store | Promise<Store>;
  /** Lets at least this much time pass on Redis's clock. */
  pass(ms: number): unknown;
  flush(): unknown;
  loseRecords(): unknown;
  loseSplits(): unknown;
}

export const STORE_RULES: StoreRules = {
  keyPrefix: 'muster',
  timeout: 2000,
  nodeTimeout: 90_000,
  streamLength: 10_000,
};

/** The instances of `aRecord` count as silent this long after a heartbeat. */
const TERM_MS = 45_000;
/** Redis caps a time of delivery at its present time, so a node that sends this has delivered everything so far. */
const UP_TO_NOW = Number.MAX_SAFE_INTEGER;
const [ONE, TWO] = [keyOf('APP', 'one'), keyOf('APP', 'two')];

export function aRecord(id: string, changes: Partial<InstanceRecord> = {}): InstanceRecord {
  return {
    app: 'APP',
    id,
    version: { rank: 1, at: 1, node: 'a' },
    instance: anInstance({ app: 'APP', id }),
    baseStatus: 'UP',
    reportedAt: 1,
    override: undefined,
    suspicion: undefined,
    ...changes,
  };
}

export const writeOf = (record: InstanceRecord, at: number): Write => [
  keyOf(record.app, record.id),
  headOf(record),
  at,
  encodeRecord(record),
];

const cancelled = (id: string) =>
  aRecord(id, { version: { rank: 2, at: 2, node: 'a' }, instance: undefined });

/** Syncs as a node that has delivered all its heartbeats and has nothing to say, apart from `request`. */
export const sync = (store: Store, request: Partial<SyncRequest> = {}) =>
  store.sync({
    heartbeats: [],
    renewals: 0,
    deliveredAt: UP_TO_NOW,
    asked: [],
    reports: [],
    reportedFrom: 0,
    claims: [],
    lateAfter: 0,
    polledAt: 0,
    knownSince: UP_TO_NOW,
    candidate: false,
    restoring: false,
    restored: false,
    ...request,
  });

const nodesOf = ({ nodes }: ClusterState) => nodes.map(([node]) => node).sort();

const checkpointOf = (store: Store, cluster: ClusterState): Checkpoint => ({
  epoch: store.epoch,
  position: cluster.seq,
  syncedAt: cluster.now,
  settledAt: cluster.now,
  nodes: nodesOf(cluster),
  deliveredUpTo: cluster.deliveredUpTo,
});

async function scanAll(store: Store) {
  const summaries = [];
  for await (const page of store.scan()) summaries.push(...page);
  return summaries;
}

/** Declares the tests that every form of `Store` must pass. They run on a real Redis and on the one in memory. */
export function describeStore(name: string, start: () => StoreBackend | Promise<StoreBackend>) {
  describe(name, () => {
    let backend: StoreBackend;

    beforeEach(async () => {
      backend = await start();
    });

    async function join(node: string, rules: Partial<StoreRules> = {}, checkpoint = NO_CHECKPOINT) {
      const store = await backend.connect(node, { ...STORE_RULES, ...rules });
      const greeting = await store.hello(checkpoint);
      const cluster = await sync(store);
      return { store, greeting, cluster, now: cluster.now };
    }

    /** Writes an instance that counts as silent 20 ms after a heartbeat, and waits until it has missed one. */
    async function writeExpired(store: Store, now: number): Promise<Nominee> {
      const instance = anInstance({ app: 'APP', id: 'one', renewalIntervalMs: 8, leaseDurationMs: 20 });
      await store.write([writeOf(aRecord('one', { instance }), now)]);
      await backend.pass(60);
      return [ONE, 20, 20];
    }

    it('starts empty, and gives all nodes one epoch and one clock', async () => {
      const a = await join('a');
      expect(a.greeting).toEqual({ seq: 0, watermark: 0, isEstablished: false, foundLoss: false });
      const b = await join('b');
      expect([b.greeting.foundLoss, b.store.epoch]).toEqual([false, a.store.epoch]);
      expect(nodesOf(b.cluster)).toEqual(['a', 'b']);
      expect(Math.abs(a.store.time.toLocal(a.now) - b.store.time.toLocal(a.now))).toBeLessThan(1000);
      expect(await scanAll(a.store)).toEqual([]);
      expect(await a.store.evictionPolicy()).toBe('noeviction');
    });

    it('gives a written record to the other nodes by fetch, scan and change', async () => {
      const { store, now } = await join('a');
      const other = (await join('b')).store;
      const waiting = other.changesAfter(0);
      const [live, gone] = [writeOf(aRecord('one'), now - 5), writeOf(cancelled('two'), now - 7)];
      expect(await store.write([live, gone])).toEqual([]);

      const summaries = [live.slice(0, 3), gone.slice(0, 3)];
      expect(await waiting).toEqual(summaries);
      expect(await other.changesAfter(1)).toEqual(summaries.slice(1));
      expect(await other.changesAfter(2)).toEqual([]);
      expect((await scanAll(other)).sort()).toEqual(summaries);
      expect(await other.fetch([ONE, keyOf('APP', 'none'), TWO])).toEqual([
        [live[3], now - 5],
        null,
        [gone[3], now - 7],
      ]);
    });

    it('refuses a record with any older part, and takes the merge', async () => {
      const { store, now } = await join('a');
      const override = { at: 5, node: 'a', value: 'DOWN' } as const;
      const version = { rank: 1, at: 6, node: 'b' };
      await store.write([writeOf(aRecord('one', { override }), now)]);
      expect(await store.write([writeOf(aRecord('one', { version }), now)])).toEqual([ONE]);

      const merged = writeOf(aRecord('one', { version, override }), now - 100);
      expect(await store.write([merged])).toEqual([]);
      expect(await store.fetch([ONE])).toEqual([[merged[3], now]]);
    });

    it("keeps the copy of a record that names the override's author, whichever comes first", async () => {
      const { store, now } = await join('a');
      const mark = { at: 5, node: 'a', value: 'DOWN' } as const;
      const unsigned = writeOf(aRecord('one', { override: mark }), now);
      const signed = writeOf(aRecord('one', { override: { ...mark, by: 'alice' } }), now);
      expect(await store.write([unsigned, signed, unsigned])).toEqual([]);
      expect(await store.fetch([ONE])).toEqual([[signed[3], now]]);
    });

    it('takes a repeated record as a heartbeat and not as a change, and no time from the future', async () => {
      const { store, now } = await join('a');
      for (const at of [now - 100, now - 50, now - 200]) await store.write([writeOf(aRecord('one'), at)]);
      expect(await sync(store, { asked: [ONE] })).toMatchObject({ seq: 1, answers: [now - 50 + TERM_MS] });

      await store.write([writeOf(aRecord('one'), now + 3_600_000)]);
      const cluster = await sync(store, { asked: [ONE] });
      expect(cluster.answers[0]).toBeLessThanOrEqual(cluster.now + TERM_MS);
    });

    it('moves a lease only forwards, and names the heartbeats of instances that are not registered', async () => {
      const { store, now } = await join('a');
      await store.write([writeOf(aRecord('one'), now - 100), writeOf(cancelled('two'), now)]);
      const none = keyOf('APP', 'none');
      await sync(store, { heartbeats: [[ONE, now + TERM_MS]], renewals: 3 });
      const heartbeats = [ONE, TWO, none].map((key): [string, number] => [key, now]);
      expect(await sync(store, { heartbeats, renewals: 4, asked: [ONE, TWO, none] })).toMatchObject({
        renewals: 7,
        unknown: [TWO, none],
        answers: [now + TERM_MS, undefined, undefined],
        seq: 2,
      });
    });

    it('lists each late lease once, a page at a time', async () => {
      const { store, now } = await join('a');
      const oldest = now - TERM_MS - 10_000;
      const late = Array.from({ length: LATE_PAGE + 5 }, (_, n) => writeOf(aRecord(`late-${n}`), oldest + n));
      await store.write([...late, writeOf(aRecord('healthy'), now)]);

      const first = await sync(store);
      expect(first.lateUpTo).toBeLessThan(first.watermark);
      const second = await sync(store, { lateAfter: first.lateUpTo });
      expect(second.lateUpTo).toBe(second.watermark);
      expect([...first.late, ...second.late]).toEqual(late.map(([key, , at]) => [key, at + TERM_MS]));
    });

    it('holds the watermark at the slowest node, until that node leaves', async () => {
      const a = await join('a');
      const b = await join('b');
      await backend.pass(20);
      expect((await sync(b.store, { deliveredAt: 0 })).deliveredUpTo).toBe(b.now);
      expect((await sync(a.store)).watermark).toBe(b.now);

      await b.store.leave();
      const alone = await sync(a.store);
      expect([alone.watermark, alone.nodes]).toEqual([alone.now, [['a', alone.now]]]);
    });

    it('stops waiting for a node after the node timeout, and takes its return for no loss', async () => {
      const rules = { nodeTimeout: 300 };
      const a = await join('a', rules);
      const b = await join('b', rules);
      await backend.pass(350);
      expect(nodesOf(await sync(a.store))).toEqual(['a']);
      const back = await join('b', rules, checkpointOf(b.store, b.cluster));
      expect([back.greeting.foundLoss, back.store.epoch]).toEqual([false, b.store.epoch]);
    });

    it('shares failure reports, polls, and who holds a watch stream', async () => {
      const { store: a, now } = await join('a');
      const { store: b } = await join('b');
      await a.write([writeOf(aRecord('one'), now)]);
      await sync(a, {
        reports: [ONE],
        polledAt: now - 5,
        knownSince: now - 900,
        claims: [
          [ONE, 'promising'],
          [TWO, 'open'],
        ],
      });

      const seen = await sync(b, { asked: [ONE, TWO], polledAt: now - 50, claims: [[ONE, 'ended']] });
      expect(seen).toMatchObject({
        reported: [ONE],
        polledAt: now - 5,
        knownSince: now - 900,
        holders: [{ node: 'a', state: 'promising' }, undefined],
      });
      const later = await sync(a, { asked: [ONE], claims: [[ONE, 'ended']], reportedFrom: seen.now + 1 });
      expect([later.holders, later.reported]).toEqual([[undefined], []]);
    });

    it('has one eviction leader, and another as soon as that one leaves', async () => {
      const { store: a } = await join('a');
      const { store: b } = await join('b');
      const leads = async (store: Store) => (await sync(store, { candidate: true })).isLeader;
      expect((await sync(a)).isLeader).toBe(false);
      expect([await leads(a), await leads(b), await leads(a)]).toEqual([true, false, true]);
      await a.leave();
      expect(await leads(b)).toBe(true);
    });

    it('evicts only for the leader, and only when every node has delivered past the missed heartbeat', async () => {
      const { store: a, now } = await join('a');
      const { store: b } = await join('b');
      await a.write([writeOf(aRecord('two'), now)]);
      const nominees: Nominee[] = [await writeExpired(a, now + 1000), [TWO, 90_000, 90_000]];
      await sync(a, { candidate: true });
      expect(await a.evict(nominees)).toEqual([]);

      await sync(b);
      expect(await b.evict(nominees)).toEqual([]);
      expect(await a.evict([[ONE, 90_000, 90_000]])).toEqual([]);
      expect(await a.evict(nominees)).toEqual([ONE]);
      expect(await b.changesAfter(2)).toEqual([[ONE, '', expect.any(Number)]]);
      expect(await b.fetch([ONE])).toEqual([null]);
      expect(await a.evict(nominees)).toEqual([ONE]);
    });

    it('after an outage counts leases afresh, replaces the leader, and leaves vanished nodes out of the live watermark', async () => {
      const { store: a, now } = await join('a');
      const { store: b } = await join('b');
      const nominee = await writeExpired(a, now);
      await sync(b);
      const before = await sync(a, { candidate: true });
      await backend.pass(LEADER_TERM_MS + 50);
      expect(await a.evict([nominee])).toEqual([]);

      const after = await sync(b, { candidate: true });
      expect(after).toMatchObject({
        isLeader: true,
        completeSince: after.now,
        watermark: before.now,
        liveWatermark: after.now,
      });
      expect(await b.evict([nominee])).toEqual([]);
    });

    it('has the leader delete old tombstones', async () => {
      const { store, now } = await join('a');
      await store.write([
        writeOf(cancelled('one'), now - TOMBSTONE_RETENTION_MS),
        writeOf(cancelled('two'), now),
      ]);
      await sync(store);
      expect(await scanAll(store)).toHaveLength(2);
      await sync(store, { candidate: true });
      expect((await scanAll(store)).map(([key]) => key)).toEqual([TWO]);
    });

    it('tells a reader that the changes it needs were discarded', async () => {
      const { store, now } = await join('a', { streamLength: 1 });
      await store.write(Array.from({ length: 300 }, (_, n) => writeOf(aRecord(`i${n}`), now)));
      expect(await store.changesAfter(0)).toBeUndefined();
      expect(await store.changesAfter(299)).toHaveLength(1);
    });

    it.each(['flush', 'loseRecords'] as const)(
      'ends every session after %s, until a node says hello',
      async (loss) => {
        const a = await join('a');
        const b = await join('b');
        await a.store.write([writeOf(aRecord('one'), a.now)]);
        const cluster = await sync(a.store);
        await backend[loss]();
        const calls = [
          () => sync(a.store),
          () => a.store.write([]),
          () => a.store.fetch([ONE]),
          () => a.store.evict([]),
          () => scanAll(a.store),
        ];
        for (const call of calls) await expect(call()).rejects.toThrow(/^RESET/);

        const again = await join('a', {}, checkpointOf(a.store, cluster));
        expect(again.greeting).toMatchObject({ foundLoss: true, isEstablished: false });
        expect(again.store.epoch).toBeGreaterThan(a.store.epoch);
        expect(nodesOf(again.cluster)).toEqual(['a', 'b']);
        await expect(sync(b.store)).rejects.toThrow(/^RESET/);

        const restoring = await sync(again.store, { restoring: true });
        expect(restoring).toMatchObject({ restoringAt: restoring.now, isRestored: false });
        expect((await sync(again.store, { restored: true })).isRestored).toBe(true);
        const second = await join('b', {}, checkpointOf(b.store, b.cluster));
        expect(second.greeting).toMatchObject({ foundLoss: false, isEstablished: true });
      },
    );

    it('swaps a split only if it is unchanged since it was fetched, and announces each new one', async () => {
      const { store, now } = await join('a');
      expect([await store.listSplits(), await store.fetchSplits(['APP'])]).toEqual([[], [null]]);
      expect(await store.swapSplits([['APP', '', 'first é']])).toEqual([[], 1]);
      const [first] = await store.fetchSplits(['APP']);
      expect(first![0]).toBe('first é');
      expect(await store.swapSplits(['APP', 'OTHER'].map((app) => [app, '', 'blind']))).toEqual([['APP'], 2]);
      expect(await store.swapSplits([['APP', first![1], 'second']])).toEqual([[], 2]);
      expect(await store.swapSplits([['APP', first![1], '']])).toEqual([['APP'], 2]);
      const [second] = await store.fetchSplits(['APP']);
      expect(await store.swapSplits([['APP', second![1], '']])).toEqual([[], 1]);
      expect([await store.listSplits(), await scanAll(store)]).toEqual([['OTHER'], []]);

      const changes = (await store.changesAfter(0))!;
      expect(changes.map(([key, head]) => [key, head])).toEqual(
        ['APP', 'OTHER', 'APP'].map((app) => [SPLIT_KEY_PREFIX + app, '']),
      );
      expect(changes[0]![2]).toBeGreaterThanOrEqual(now);
      expect((await join('b')).greeting.foundLoss).toBe(false);
    });

    it('finds the loss of the splits once, and keeps the instances', async () => {
      const { store, now } = await join('a');
      await store.write([writeOf(aRecord('one'), now)]);
      await store.swapSplits([['APP', '', 'first']]);
      await backend.loseSplits();
      await expect(sync(store)).rejects.toThrow(/^RESET/);
      const b = await join('b');
      expect([b.greeting.foundLoss, (await scanAll(b.store)).length]).toEqual([true, 1]);
      expect((await join('c')).greeting.foundLoss).toBe(false);
    });

    it('finds a loss when Redis has fewer changes than a node has seen, as after a restart from a snapshot', async () => {
      const { store, cluster } = await join('a');
      const checkpoint = checkpointOf(store, cluster);
      expect((await join('a', {}, checkpoint)).greeting.foundLoss).toBe(false);
      expect((await join('a', {}, { ...checkpoint, position: 1 })).greeting.foundLoss).toBe(true);
    });
  });
}
