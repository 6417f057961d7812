import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import * as ioredis from 'ioredis';
import { SystemClock } from '#common';
import { loadConfiguration } from '#config';
import { redisAddress } from '#registry-server/cluster/redis/address';
import { Connector } from '#registry-server/cluster/redis/connector';
import { headOf } from '#registry-server/cluster/redis/record-exchange';
import { redisKey, redisStoreOpener } from '#registry-server/cluster/redis/redis-store';
import { NO_CHECKPOINT, type StoreRules } from '#registry-server/cluster/redis/store';
import { encodeRecord, recordFromJson } from '#registry-server/registry/record-codec';
import { type InstanceRecord, mergeRecords } from '#registry-server/registry/record';
import { stopPrograms } from '../../support/processes.js';
import { aRecord, describeStore, STORE_RULES, sync, writeOf } from '../../support/store-contract.js';
import { type RedisServer, startRedis } from './servers.js';

const connections: AbortController[] = [];
let redis: RedisServer;

beforeAll(async () => {
  redis = await startRedis();
});
afterEach(async () => {
  for (const connection of connections.splice(0)) connection.abort();
  await redis.call('flushall');
});
afterAll(stopPrograms);

function connect(node: string, rules: StoreRules) {
  const configuration = loadConfiguration({
    options: { muster: { cluster: { redis: { url: redis.url } } } },
    env: {},
  });
  const connector = new Connector(
    ioredis,
    redisAddress(configuration),
    10_000,
    redisKey(rules.keyPrefix, 'meta'),
  );
  const connection = new AbortController();
  connections.push(connection);
  return redisStoreOpener(connector, node, new SystemClock(), rules).open(connection.signal);
}

describeStore('the store on a real Redis', () => ({
  connect,
  pass: sleep,
  flush: () => redis.call('flushall'),
  loseRecords: () => redis.call('del', redisKey(STORE_RULES.keyPrefix, 'records')),
  loseSplits: () => redis.call('del', redisKey(STORE_RULES.keyPrefix, 'splits')),
}));

describe('the script that writes a record', () => {
  // Each part is drawn from a few values, so that stamps often tie. The large numbers differ only in their last digits.
  const time = fc.constantFrom(-2, -1, 0, 1, 1.5, 1_800_000_000_000, 1_800_000_000_001);
  const rank = fc.constantFrom(
    0,
    1,
    2 ** 53 - 1,
    2 ** 53,
    9_200_000_000_000_000_000,
    9_200_000_000_000_001_024,
  );
  // A locale, UTF-8 and JavaScript's UTF-16 each put these names in a different order.
  const node = fc.constantFrom(
    'a',
    'B',
    'a-',
    '_',
    '9',
    '10',
    'a"\\',
    'a\0b',
    'é',
    '\ud7ff',
    '\ue000',
    '\uffff',
    '😀',
  );
  const mark = <Value>(value: Value) =>
    fc.option(fc.record({ at: time, node, value: fc.constantFrom(value, undefined) }), {
      nil: undefined,
      freq: 3,
    });
  const stamps = fc.record({
    version: fc.record({ rank, at: time, node }),
    override: mark('OUT_OF_SERVICE' as const),
    suspicion: mark(true as const),
    isCancelled: fc.boolean(),
  });
  type Stamps = typeof stamps extends fc.Arbitrary<infer Value> ? Value : never;

  /** Two copies of a record. The second takes most of its fields from the first, so that a single field often decides. */
  const pair = fc
    .tuple(stamps, stamps, fc.infiniteStream(fc.nat(2)))
    .map(([first, other, rolls]): Stamps[] => {
      const either = <Value>(same: Value, different: Value) => (rolls.next().value === 0 ? different : same);
      const mixed = <Stamp extends object | undefined>(same: Stamp, different: Stamp): Stamp =>
        same && different
          ? (Object.fromEntries(
              Object.keys(same).map((field) => [field, either(same[field], different[field])]),
            ) as Stamp)
          : either(same, different);
      const second = {
        version: mixed(first.version, other.version),
        override: mixed(first.override, other.override),
        suspicion: mixed(first.suspicion, other.suspicion),
        isCancelled: other.isCancelled,
      };
      return [first, second];
    });

  let records = 0;

  function recordsOf(copies: Stamps[]): InstanceRecord[] {
    const id = `i${records++}`;
    return copies.map(({ isCancelled, ...parts }) =>
      aRecord(id, isCancelled ? { ...parts, instance: undefined } : parts),
    );
  }

  async function openStore() {
    const store = await connect('a', STORE_RULES);
    await store.hello(NO_CHECKPOINT);
    return { store, now: (await sync(store)).now };
  }

  it('stores it exactly when mergeRecords finds that the stored copy adds nothing to it', async () => {
    const { store, now } = await openStore();
    const property = fc.asyncProperty(pair, async (copies) => {
      const [stored, written] = recordsOf(copies) as [InstanceRecord, InstanceRecord];
      const [key] = writeOf(stored, now);
      const refused = await store.write([writeOf(stored, now), writeOf(written, now)]);

      const isMerge = mergeRecords(written, stored) === written;
      expect(refused).toEqual(isMerge ? [] : [key]);
      const isLonger = encodeRecord(written).length > encodeRecord(stored).length;
      const kept = isMerge && (headOf(written) !== headOf(stored) || isLonger) ? written : stored;
      expect(await store.fetch([key])).toEqual([[encodeRecord(kept), now]]);
    });
    await fc.assert(property, { seed: 1, numRuns: 3000 });
  });

  it('never refuses the merge of a refused record with the stored one, so that a writer needs one retry', async () => {
    const { store, now } = await openStore();
    const property = fc.asyncProperty(fc.array(stamps, { minLength: 2, maxLength: 6 }), async (copies) => {
      const [first, ...others] = recordsOf(copies) as [InstanceRecord, ...InstanceRecord[]];
      await store.write([writeOf(first, now)]);
      let merged = first;
      for (const record of others) {
        merged = mergeRecords(record, merged);
        const refused = await store.write([writeOf(record, now)]);
        if (refused.length > 0) expect(await store.write([writeOf(merged, now)])).toEqual([]);
      }
      const [key, head] = writeOf(merged, now);
      const [[text]] = (await store.fetch([key])) as [[string, number]];
      expect(headOf(recordFromJson(JSON.parse(text)))).toBe(head);
    });
    await fc.assert(property, { seed: 2, numRuns: 300 });
  });
});
