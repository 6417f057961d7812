import { describe, expect, it } from '@jest/globals';
import { at, orders, STRATEGIES, STRATEGY } from '../../../../test/support/choosing.js';
import { FakeClock } from '../../../../test/support/fake-clock.js';

const MINUTE = 60_000;
/** Makes an instance with a slow start of a minute, which was first UP `agoMs` before the test's clock starts. */
const starting = (id: string, agoMs = 0, metadata = {}) =>
  at(id, { metadata: { 'muster.slow-start': `${new FakeClock().wallMs() - agoMs}+${MINUTE}`, ...metadata } });
const atOnce = () => 0;

describe.each(STRATEGIES)('slow start under the strategy %s', (strategy) => {
  const settings = { [STRATEGY]: strategy };
  const expectCounts = (counts: Record<string, number>, expected: Record<string, number>) => {
    for (const [id, count] of Object.entries(expected))
      expect(Math.abs(counts[id] - count)).toBeLessThanOrEqual(strategy === 'random' ? 80 : 5);
  };

  it("rises from a tenth of a normal instance's calls to all", () => {
    const { run, clock } = orders([at('a'), at('b'), starting('x')], settings);
    expectCounts(run(2100, atOnce), { a: 1000, b: 1000, x: 100 });
    clock.advance(MINUTE / 2);
    expectCounts(run(2550, atOnce), { a: 1000, b: 1000, x: 550 });
    clock.advance(MINUTE / 2);
    expectCounts(run(3000, atOnce), { a: 1000, b: 1000, x: 1000 });
  });

  it('weighs instances against each other when all are starting', () => {
    const instances = [starting('a', 40_000), starting('b', 20_000), starting('x'), starting('y')];
    expectCounts(orders(instances, settings).run(1300, atOnce), { a: 700, b: 400, x: 100, y: 100 });
  });

  it('changes nothing for instances that start together, or for a lone one', () => {
    const plain = orders([at('x'), at('y')], settings).run(100, atOnce);
    expect(orders([starting('x'), starting('y')], settings).run(100, atOnce)).toEqual(plain);
    expect(orders([starting('x')], settings).run(100)).toEqual({ x: 100 });
  });
});

describe('slow start', () => {
  const leastBusy = {
    create: () => ({ pick: (all) => all.reduce((a, b) => (b.inFlight < a.inFlight ? b : a)) }),
  };

  it.each([
    ['peak-ewma', undefined],
    ["an app's own strategy", leastBusy],
  ])('is not undone when %s finds the new instance idle', (_, strategies) => {
    const { balancer } = orders([at('a'), starting('x')], {}, strategies);
    const chosen = Array.from({ length: 1100 }, () => {
      const instance = balancer.choose('orders');
      balancer.track('orders', instance);
      return instance.instanceId;
    });
    expect(chosen.filter((id) => id === 'x').length).toBeCloseTo(100, -0.5);
  });

  it('lets peak-ewma give even less to a new instance that is slow', () => {
    const { run } = orders([at('a'), starting('x', MINUTE / 2)]);
    expect(run(300, (id) => (id === 'x' ? 100 : 1)).x).toBeLessThan(20);
  });

  it("multiplies an instance's weight", () => {
    const { run } = orders([at('a'), starting('x', 0, { weight: '5' })], { [STRATEGY]: 'weighted' });
    expect(run(300, atOnce).x).toBeCloseTo(100, -0.5);
  });

  it("works within a group, and leaves the split's shares alone", () => {
    const [one, two] = [{ 'muster.split': 'version=1:45' }, { 'muster.split': 'version=2:55' }];
    const counts = orders([starting('a', 0, one), at('b', { metadata: two }), starting('x', 0, two)]).run(
      1000,
      atOnce,
    );
    expect([counts.a, Math.round(counts.x / 10)]).toEqual([450, 5]);
  });

  it('applies to retries, but not to affinity keys', () => {
    const { run, balancer, discovery } = orders([at('a'), at('b'), starting('x')]);
    const avoid = discovery.getInstances('orders').slice(0, 1);
    expect(run(1100, atOnce, { avoid }).x).toBeCloseTo(100, -1.8);
    const plain = orders([at('a'), at('b'), at('x')]).balancer;
    for (const affinityKey of 'abcdefghijklmnop')
      expect(balancer.choose('orders', { affinityKey }).uri).toBe(
        plain.choose('orders', { affinityKey }).uri,
      );
  });

  it("ends on time although the instance's clock is an hour ahead and the list changes", () => {
    const instances = [at('a'), starting('x', -60 * MINUTE)];
    const { run, clock, discovery } = orders(instances);
    expect(run(110, atOnce).x).toBeCloseTo(10, -0.5);
    clock.advance(MINUTE);
    discovery.setInstances('orders', instances);
    expect(run(100, atOnce).x).toBe(50);
  });

  it('begins again when the instance restarts, and ignores a label that cannot be read', () => {
    const { run, discovery } = orders([at('a'), starting('x', MINUTE)]);
    expect(run(100, atOnce).x).toBe(50);
    discovery.setInstances('orders', [at('a'), starting('x')]);
    expect(run(110, atOnce).x).toBeCloseTo(10, -0.5);
    discovery.setInstances('orders', [at('a'), at('x', { metadata: { 'muster.slow-start': '30s' } })]);
    expect(run(100, atOnce).x).toBe(50);
  });
});
