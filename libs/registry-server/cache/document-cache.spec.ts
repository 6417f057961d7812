import { gunzipSync, inflateRawSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { decodeApplication, decodeApplications, encodeApplications } from '#protocol';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { anInstance } from '../../../test/support/instances.js';
import { CacheSettings } from './cache-settings.js';
import { DocumentCache } from './document-cache.js';

const JSON_STYLE = { format: 'json', compact: false } as const;
const STYLES = (['json', 'xml'] as const).flatMap((format) =>
  [true, false].map((compact) => ({ format, compact })),
);

/**
 * A clock that advances by 5 ms whenever it is read. That is longer than the cache works before it yields, so
 * each step of building a document takes its own turn of the event loop.
 */
class SlowClock extends FakeClock {
  monotonicMs() {
    this.advance(5);
    return super.monotonicMs();
  }
}

function setUp(settings = {}, clock = new FakeClock(), lastRenewedAt?, maxDeleted?) {
  const cache = new DocumentCache(clock, { ...new CacheSettings(), ...settings }, lastRenewedAt, maxDeleted);
  const put = (id, fields = {}) => cache.apply(undefined, anInstance({ id, ...fields }));
  const remove = (id) => cache.apply(anInstance({ id }), undefined);
  return { cache, clock, put, remove };
}

async function textOf(built) {
  const { chunks, length, gzip } = await built;
  const bytes = Buffer.concat(chunks);
  expect(bytes).toHaveLength(length);
  return (gzip ? gunzipSync(bytes) : bytes).toString();
}

async function summary(built) {
  const { version, hash, applications } = decodeApplications(await textOf(built), 'json');
  const instances = applications.flatMap((application) => application.instances);
  return { version, hash, instances, ids: instances.map(({ id }) => id) };
}

describe('the full list', () => {
  const fleet = (name, count) => ({
    name,
    instances: Array.from({ length: count }, (_, n) => anInstance({ app: name, id: `é${n}` })),
  });

  it.each(STYLES)('equals the plain encoder across pages, in %j', async (style) => {
    const { cache } = setUp();
    const applications = [fleet('A', 1), fleet('B', 2100), fleet('C', 128)];
    for (const gzip of [true, false])
      expect(await textOf(cache.all(style, gzip))).toBe(
        encodeApplications({ version: 1, hash: '', applications: [] }, style),
      );
    for (const { instances } of applications)
      for (const instance of instances) cache.apply(undefined, instance);
    const expected = encodeApplications({ version: 1, hash: 'UP_2229_', applications }, style);
    for (const gzip of [true, false]) expect((await textOf(cache.all(style, gzip))) === expected).toBe(true);
  });

  it('is one gzip member', async () => {
    const { cache, put } = setUp();
    put('a');
    put('b', { app: 'BILLING' });
    const { chunks } = await cache.all(JSON_STYLE, true);
    const firstMember = inflateRawSync(Buffer.concat(chunks).subarray(10)).toString();
    expect(firstMember).toBe(await textOf(cache.all(JSON_STYLE, false)));
  });

  it('encodes one page after a change in a large application, and nothing without a change', async () => {
    let encoded = 0;
    // The cache looks up the time of the last renewal once for each instance that it encodes.
    const countLookup = () => {
      encoded++;
    };
    const { cache, put } = setUp({}, new FakeClock(), countLookup);
    for (let n = 0; n < 1000; n++) put(`i${n}`);
    await cache.all(JSON_STYLE, true);
    encoded = 0;
    put('i500', { status: 'DOWN' });
    expect(cache.all(JSON_STYLE, true)).toBe(cache.all(JSON_STYLE, true));
    expect(encoded).toBe(64);
    expect(cache.stats.all).toEqual({ hits: 1, misses: 2 });
  });

  it('shows a renewal once its encoding has expired, and frees what nobody reads', async () => {
    let renewedAt = 1;
    const { cache, clock, put } = setUp({}, new FakeClock(), () => renewedAt);
    const shown = async () => (await summary(cache.all(JSON_STYLE, true))).instances[0].lastRenewedAt;
    put('a');
    expect(await shown()).toBe(1);
    renewedAt = 2;
    clock.advance(179_999);
    expect(await shown()).toBe(1);
    clock.advance(1);
    expect(await shown()).toBe(2);
    clock.advance(180_000);
    await cache.tick();
    expect(cache.size).toBe(0);
  });

  it('lags by up to the update interval when the read-only cache is on', async () => {
    const { cache, clock, put } = setUp({ useReadOnlyResponseCache: true });
    await cache.all(JSON_STYLE, true);
    put('a');
    expect((await summary(cache.all(JSON_STYLE, true))).ids).toEqual([]);
    clock.advance(30_000);
    expect((await summary(cache.all(JSON_STYLE, true))).ids).toEqual(['a']);
  });
});

describe('a long build', () => {
  it('lets the event loop turn, keeps to one revision, and is followed by one build for all later readers', async () => {
    const { cache, put, remove } = setUp({}, new SlowClock());
    for (let n = 0; n < 300; n++) put(`i${n}`);
    const first = cache.all(JSON_STYLE, true);
    expect(first).toBeInstanceOf(Promise);
    expect(cache.all(JSON_STYLE, true)).toBe(first);
    remove('i299');
    const second = cache.all(JSON_STYLE, true);
    put('i298', { status: 'DOWN' });
    expect(cache.all(JSON_STYLE, true)).toBe(second);

    const [early, late] = await Promise.all([summary(first), summary(second)]);
    expect([early.hash, early.ids.length, early.instances[298].status]).toEqual(['UP_300_', 300, 'UP']);
    expect([late.hash, late.ids.length, late.instances[298].status]).toEqual(['DOWN_1_UP_298_', 299, 'DOWN']);
  });
});

describe('the delta', () => {
  it('holds the latest change of each instance until its retention ends, with the hash of the whole', async () => {
    const { cache, clock, put, remove } = setUp();
    for (const id of ['old', 'gone', 'changed']) put(id);
    clock.advance(100_000);
    remove('gone');
    put('changed', { status: 'DOWN', actionType: 'MODIFIED' });
    clock.advance(80_001);
    await cache.tick();
    expect(await summary(cache.delta(JSON_STYLE, true))).toMatchObject({
      hash: 'DOWN_1_UP_1_',
      instances: [
        { id: 'gone', actionType: 'DELETED', evictedAt: clock.wallMs() - 80_001 },
        { id: 'changed', actionType: 'MODIFIED' },
      ],
    });
    clock.advance(100_000);
    await cache.tick();
    expect((await summary(cache.delta(JSON_STYLE, true))).ids).toEqual([]);
  });

  it("has a new version after every change, and never the full list's", async () => {
    const { cache, put } = setUp();
    const versions = new Set([(await summary(cache.all(JSON_STYLE, false))).version]);
    for (const weight of ['1', '2']) {
      put('a', { metadata: { weight } });
      versions.add((await summary(cache.delta(JSON_STYLE, false))).version);
    }
    expect(versions.size).toBe(3);
  });

  it('sheds its older half under a flood of deletions', async () => {
    const { cache, clock, put, remove } = setUp({}, new FakeClock(), undefined, 100);
    for (let n = 0; n < 120; n++) {
      put(`i${n}`);
      remove(`i${n}`);
      clock.advance(10);
    }
    await cache.tick();
    expect(cache.deltaSize).toBe(60);
  });

  it('can be switched off', () => {
    const { cache, put } = setUp({ disableDelta: true });
    put('a');
    expect([cache.delta(JSON_STYLE, true), cache.deltaSize]).toEqual([undefined, 0]);
  });
});

it('serves an application for as long as it has instances, whatever the others do', async () => {
  const { cache, put, remove } = setUp();
  put('a');
  const body = cache.application('ORDERS', JSON_STYLE);
  expect(decodeApplication(await textOf(body), 'json')).toEqual({
    name: 'ORDERS',
    instances: [anInstance({ id: 'a' })],
  });
  put('b', { app: 'BILLING' });
  expect(cache.application('ORDERS', JSON_STYLE)).toBe(body);
  remove('a');
  expect(cache.application('ORDERS', JSON_STYLE)).toBeUndefined();
});

it('serves the members of a virtual address, as they come and go', async () => {
  const { cache, put } = setUp();
  const behind = (name, secure = false) => summary(cache.vip(name, secure, JSON_STYLE));
  put('a', { vipAddress: 'shop,cart' });
  put('b', { vipAddress: 'Shop', secureVipAddress: 'shop' });
  put('c', { app: 'BILLING', vipAddress: 'shop', status: 'DOWN' });
  expect(await behind('shop')).toMatchObject({ version: -1, hash: 'DOWN_1_UP_1_', ids: ['a', 'c'] });
  expect((await behind('shop', true)).ids).toEqual(['b']);
  put('a', { vipAddress: 'other' });
  expect((await behind('shop')).ids).toEqual(['c']);
  expect(await behind('cart')).toMatchObject({ hash: '', ids: [] });
  const held = cache.size;
  await behind('unheard-of');
  expect(cache.size).toBe(held);
});
