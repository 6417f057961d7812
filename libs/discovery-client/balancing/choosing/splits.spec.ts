import { describe, expect, it } from '@jest/globals';
import { at, failing, orders, STRATEGIES, STRATEGY } from '../../../../test/support/choosing.js';

/** Makes an instance for each letter of `ids`, labelled as the registry labels the members of a group. */
const group = (ids: string, version: number, percent: number, metadata = {}, more = {}) =>
  [...ids].map((id) =>
    at(id, {
      metadata: { version: `${version}`, 'muster.split': `version=${version}:${percent}`, ...metadata },
      ...more,
    }),
  );
const canary = (percent: number) => [...group('abc', 1, 100 - percent), ...group('x', 2, percent)];
const sum = (counts: Record<string, number>, ids: string) =>
  [...ids].reduce((total, id) => total + (counts[id] ?? 0), 0);

describe.each(STRATEGIES)('a split under the strategy %s', (strategy) => {
  it.each([1, 10, 50, 99])('gives exactly %i of each 100 calls to a group, whatever its size', (percent) => {
    const { run } = orders(canary(percent), { [STRATEGY]: strategy });
    for (let lap = 0; lap < 3; lap++) expect(run(100).x).toBe(percent);
    run(37);
    expect(Math.abs(run(300).x / 3 - percent)).toBeLessThanOrEqual(1);
  });

  it('reaches every instance of groups that have the same size', () => {
    const counts = orders([...group('ab', 1, 50), ...group('xy', 2, 50)], { [STRATEGY]: strategy }).run(1000);
    for (const id of 'abxy') expect(counts[id]).toBeCloseTo(250, -2);
  });
});

describe('a split', () => {
  it("holds for an app's own strategy, which is offered one group at a time", () => {
    const offers = new Set();
    const pick = (candidates) => {
      offers.add(candidates);
      return candidates[0];
    };
    const { run } = orders(canary(10), {}, { create: () => ({ pick }) });
    expect([run(200), offers.size]).toEqual([{ a: 180, x: 20 }, 2]);
  });

  it('meets a share of less than one percent', () =>
    expect(orders(canary(0.25)).run(4000).x).toBeCloseTo(10, -0.5));

  it('keeps its shares and turns while the list changes before every call', () => {
    const { run, discovery } = orders(canary(10));
    const ids = Array.from({ length: 100 }, () => {
      discovery.setInstances('orders', canary(10).reverse());
      return Object.keys(run(1))[0];
    });
    expect([...'abcx'].map((id) => ids.filter((each) => each === id).length)).toEqual([30, 30, 30, 10]);
  });

  it.each([
    [2, 1],
    [5, 2],
    [10, 10],
    [25, 10],
  ])(
    'gives a canary its share of each of %i routes that are called in turn, at %i percent',
    (routes, percent) => {
      const { run } = orders(canary(percent));
      const counts = Array(routes).fill(0);
      // The canary's share of each route is 60 calls.
      for (let call = 0; call < (6000 / percent) * routes; call++) counts[call % routes] += run(1).x ?? 0;
      expect(counts.filter((count) => Math.abs(count - 60) > 30)).toEqual([]);
    },
  );

  it('does not take calls from a slow group', () => {
    expect(orders(canary(10)).run(300, (id) => (id === 'x' ? 500 : 1)).x).toBe(30);
  });

  it('comes after the metadata filter, and before the hint and the zone', () => {
    const { run } = orders(
      [
        ...group('a', 1, 80, { hint: 'blue' }),
        ...group('b', 1, 80, {}, { zone: 'east' }),
        ...group('c', 1, 80),
        ...group('x', 2, 20),
      ],
      {
        'spring.cloud.loadbalancer.configurations': 'zone-preference',
        'eureka.instance.metadata-map.zone': 'east',
      },
    );
    expect(run(100)).toEqual({ b: 80, x: 20 });
    expect(run(100, undefined, { hint: 'blue' })).toEqual({ a: 80, x: 20 });
    expect(run(100, undefined, { metadata: { version: '2' } })).toEqual({ x: 100 });
  });

  it('leaves the instances that have no label their share by head count', () => {
    const counts = orders([...canary(25), at('p')]).run(100);
    expect([sum(counts, 'abc'), counts.x, counts.p]).toEqual([60, 20, 20]);
  });
});

describe('a group with no usable instance', () => {
  const rest = [...group('a', 1, 30), ...group('b', 2, 10)];

  it('gives its share to the others in proportion if none is listed', () => {
    expect(orders(rest).run(100)).toEqual({ a: 75, b: 25 });
  });

  it("does so if none has the call's port, but keeps it if one has", () => {
    const { run } = orders([...rest, ...group('xy', 3, 60)]);
    const without = (ids: string) => ({ portOf: ({ instanceId }) => (ids.includes(instanceId) ? 0 : 1) });
    expect(run(1000, undefined, without('xy'))).toEqual({ a: 750, b: 250 });
    expect(run(100, undefined, without('x'))).toEqual({ a: 30, b: 10, y: 60 });
  });

  it.each(['a', 'abc'])('does so while its only instance is ejected, beside the instances %s', (ids) => {
    const { run, clock } = orders([...group(ids, 1, 90), ...group('x', 2, 10)]);
    expect(run(300, failing('x')).x).toBe(3);
    clock.advance(5000);
    expect(run(100).x).toBe(10);
  });

  it('keeps its share when all groups fail alike', () => {
    const { run } = orders([...group('a', 1, 90), ...group('x', 2, 10)]);
    run(300, failing('ax'));
    expect(run(100, failing('ax'))).toEqual({ a: 90, x: 10 });
  });
});

describe('a retry', () => {
  it('goes to an untried instance of any group, by their shares', () => {
    const { run, discovery } = orders(canary(10));
    const [a, b, c, x] = discovery.getInstances('orders');
    expect(sum(run(30, undefined, { avoid: [x] }), 'abc')).toBe(30);
    expect(run(30, undefined, { avoid: [a, b, c] })).toEqual({ x: 30 });
    expect(run(1000, undefined, { avoid: [a] }).x).toBeCloseTo(100, -1.8);
  });

  it('does not return to an instance that a rollback has set to 0 % meanwhile', async () => {
    const { caller, discovery } = orders(group('x', 2, 100), {
      'spring.cloud.loadbalancer.retry.max-retries-on-same-service-instance': 1,
    });
    const send = async ({ instanceId }) => {
      discovery.setInstances('orders', [...group('a', 1, 100), ...group('x', 2, 0)]);
      return instanceId;
    };
    const statusOf = (id: string) => (id === 'x' ? 503 : 200);
    expect(await caller.call('orders', { idempotent: true, send, statusOf })).toBe('a');
  });

  it("uses none of the split's turns", () => {
    const { run, balancer, discovery } = orders(canary(50));
    const avoid = discovery.getInstances('orders').slice(3);
    const retry = () => {
      balancer.choose('orders', { avoid });
      return 1;
    };
    expect(run(100, retry).x).toBe(50);
  });
});

describe('an instance that the split gives no calls, in a list that is not filtered by status', () => {
  const off = [...group('x', 2, 0, { hint: 'x' }), at('y', { metadata: { 'muster.split-hold': 'true' } })];

  it('is not reached by a hint, a key, a retry or the failure of all others', () => {
    const { run, discovery } = orders([...group('a', 1, 100), ...off]);
    const avoid = discovery.getInstances('orders').slice(0, 1);
    for (const options of [{}, { hint: 'x' }, { avoid }, { affinityKey: 'k', avoid }])
      expect(run(20, failing('a'), options)).toEqual({ a: 20 });
  });

  it('includes one in no group that is not UP, which the registry does not mark', () => {
    const { run, discovery } = orders([...group('a', 1, 100), at('y')]);
    Object.assign(discovery.getInstances('orders')[1], { status: 'STARTING' });
    expect(run(20)).toEqual({ a: 20 });
  });

  it('is named as the reason when no other fits', () => {
    const reason = 'is available, because its split gives 0 % to those that could take the call';
    const { run } = orders([...group('a', 1, 100), ...off]);
    expect(() => orders(off).run(1)).toThrow(reason);
    expect(() => run(1, undefined, { metadata: { version: '2' } })).toThrow(reason);
    expect(() => run(1, undefined, { portOf: ({ instanceId }) => Number(instanceId === 'x') })).toThrow(
      reason,
    );
    expect(() => run(1, undefined, { metadata: { version: '3' } })).toThrow('has the metadata version=3');
  });
});

describe('affinity keys under a split', () => {
  const KEYS = Array.from({ length: 2000 }, (_, n) => `user-${n}`);
  const homes = ({ balancer }, options = {}) =>
    KEYS.map((affinityKey) => balancer.choose('orders', { affinityKey, ...options }).instanceId);

  it('follow the shares, and move only to the group whose share rises', () => {
    const [ten, fifty] = [homes(orders(canary(10))), homes(orders(canary(50).reverse()))];
    expect(ten.filter((id) => id === 'x').length).toBeCloseTo(200, -1.9);
    expect(fifty.filter((id) => id === 'x').length).toBeCloseTo(1000, -1.9);
    expect(fifty.filter((id, n) => id !== 'x' && id !== ten[n])).toEqual([]);
  });

  it('keep their group when its instances are replaced, and their instance while it is ejected', () => {
    const parts = orders(canary(10));
    const before = homes(parts);
    parts.run(100, failing('x'));
    expect(homes(parts)).toEqual(before);
    parts.discovery.setInstances('orders', [...group('abc', 1, 90), ...group('yz', 2, 10)]);
    expect(homes(parts).map((id) => id.replace(/[yz]/, 'x'))).toEqual(before);
  });

  it('leave their group on a retry only when all of it was tried', () => {
    const parts = orders([...group('a', 1, 50), ...group('xy', 2, 50)]);
    const [, x, y] = parts.discovery.getInstances('orders');
    expect(homes(parts, { avoid: [x] })).toEqual(homes(parts).map((id) => id.replace('x', 'y')));
    expect(new Set(homes(parts, { avoid: [x, y] }))).toEqual(new Set('a'));
  });
});
