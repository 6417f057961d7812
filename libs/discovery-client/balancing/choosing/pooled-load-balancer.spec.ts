import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { balancing } from '../../../../test/support/balancing.js';
import { ABC, at, failing, orders, STRATEGY } from '../../../../test/support/choosing.js';
import { seededRandom } from '../../../../test/support/seeded-random.js';
import { NoInstancesError } from './no-instances.error.js';

describe('the default strategy', () => {
  it('spreads evenly among equals, whatever their jitter', () => {
    let call = 0;
    expect(orders().run(300, () => 20 + (call++ % 7))).toEqual({ a: 100, b: 100, c: 100 });
  });

  it('does not hold one slow answer against an instance', () => {
    let call = 0;
    expect(orders().run(300, () => ([0, 50].includes(call++) ? 400 : 1))).toEqual({ a: 100, b: 100, c: 100 });
  });

  it('sends under 5 % to an instance that is 100 times slower, and takes it back when it recovers', () => {
    const { run } = orders();
    expect(run(300, (id) => (id === 'b' ? 100 : 1)).b).toBeLessThan(15);
    run(1000);
    expect(run(300)).toEqual({ a: 100, b: 100, c: 100 });
  });

  it.each([4, 6, 8])('spreads evenly again soon after %i calls of a slow route', (count) => {
    const { run } = orders();
    run(count, () => 5000);
    run(18);
    expect(run(30)).toEqual({ a: 10, b: 10, c: 10 });
  });

  it('avoids an instance whose calls pile up unanswered', () => {
    const { balancer } = orders();
    let hanging = 0;
    for (let call = 0; call < 300; call++) {
      const instance = balancer.choose('orders');
      const end = balancer.track('orders', instance);
      if (instance.instanceId === 'a') hanging++;
      else end('succeeded');
    }
    expect(hanging).toBe(2);
  });

  it('gives a newcomer its share and no more', () => {
    const { run, discovery } = orders([at('a'), at('b')]);
    run(20, () => 200);
    discovery.setInstances('orders', ABC);
    expect(run(6, () => 200)).toEqual({ a: 2, b: 2, c: 2 });
  });
});

describe('other strategies', () => {
  it('keeps round robin in turn across refreshes that reorder the instances', () => {
    const { balancer, discovery } = orders(ABC, { [STRATEGY]: 'round-robin' });
    const ids = [0, 1, 2].map((turn) => {
      discovery.setInstances('orders', [...ABC.slice(turn), ...ABC.slice(0, turn)].reverse());
      return balancer.choose('orders').instanceId;
    });
    expect(ids.sort()).toEqual(['a', 'b', 'c']);
  });

  it('reaches every instance at random', () => {
    const counts = Object.values(orders(ABC, { [STRATEGY]: 'random' }).run(900));
    expect(counts.filter((count) => count > 250 && count !== 300)).toHaveLength(3);
  });

  it("follows weights under Spring's key, and counts a bad weight as 1", () => {
    const weights = { a: '7', b: '-3', c: 'heavy', d: '' };
    const instances = Object.entries(weights).map(([id, weight]) => at(id, { metadata: { weight } }));
    const { a, b, c, d } = orders(instances, { 'spring.cloud.loadbalancer.configurations': 'weighted' }).run(
      1000,
    );
    expect([a, b, c, d].map((count) => Math.round(count / 10))).toEqual([70, 10, 10, 10]);
  });
});

describe('weights', () => {
  const weighted = (...weights: string[]) =>
    orders(
      weights.map((weight, n) => at('abc'[n], { metadata: { weight } })),
      { [STRATEGY]: 'weighted' },
    );

  it('may be fractions', () => expect(weighted('0.1', '0.9').run(1000).a).toBeCloseTo(100, -1));

  it('of 0 get no call and no retry, unless all are 0', () => {
    const { run, balancer, discovery } = weighted('0', '1');
    expect(run(50, failing('b'))).toEqual({ b: 50 });
    expect(balancer.choose('orders', { avoid: [discovery.getInstances('orders')[1]] }).instanceId).toBe('b');
    expect(weighted('0', '0').inRotation()).toBe('ab');
  });
});

describe('filters', () => {
  const zoned = [at('a', { zone: 'East' }), at('b', { zone: 'west' }), at('c', { zone: 'west' })];
  const preferEast = {
    'spring.cloud.loadbalancer.configurations': 'zone-preference',
    'eureka.instance.metadata-map.zone': 'east',
  };

  it('stays in its own zone until that zone fails or empties', () => {
    const { run, inRotation, clock, discovery } = orders(zoned, preferEast);
    expect(inRotation()).toBe('a');
    run(3, failing('a'));
    expect(inRotation()).toBe('bc');
    clock.advance(5000);
    expect(inRotation()).toBe('a');
    discovery.setInstances('orders', zoned.slice(1));
    expect(inRotation()).toBe('bc');
  });

  it('never leaves a metadata filter, and names it when nothing passes', () => {
    const instances = [at('a', { metadata: { apiVersion: '2' } }), at('b')];
    const { run, discovery, inRotation } = orders(instances, {
      'muster.loadbalancer.clients.orders.metadata.apiVersion': 2,
    });
    expect(run(10, failing('a'))).toEqual({ a: 10 });
    discovery.setInstances('orders', [at('b')]);
    expect(() => inRotation()).toThrow('No instance of "orders" has the metadata apiVersion=2');
  });

  it("prefers the call's hint, then the configured one, and ignores a hint that nothing has", () => {
    const instances = [
      at('a', { metadata: { hint: 'blue' } }),
      at('b', { metadata: { hint: 'green' } }),
      at('c'),
    ];
    const { inRotation } = orders(instances, { 'spring.cloud.loadbalancer.hint.default': 'blue' });
    expect([inRotation(), inRotation({ hint: 'green' }), inRotation({ hint: 'red' })]).toEqual([
      'a',
      'b',
      'abc',
    ]);
  });
});

describe('ejection', () => {
  it('doubles up to a limit, and starts afresh after a healthy minute', () => {
    const { run, inRotation, clock, metrics } = orders();
    const expectEjectedFor = (ms: number) => {
      clock.advance(ms - 1);
      expect(inRotation()).toBe('bc');
      clock.advance(1);
      expect(inRotation()).toBe('abc');
    };
    expect(run(30, failing('a')).a).toBe(3);
    expectEjectedFor(5000);
    for (const ms of [10_000, 20_000, 40_000, 60_000, 60_000]) {
      expect(run(30, failing('a')).a).toBe(1);
      expectEjectedFor(ms);
    }
    run(3, () => 0);
    clock.advance(60_001);
    run(30, failing('a'));
    expectEjectedFor(5000);
    expect(metrics.snapshot()[0].ejections).toBe(7);
  });

  it('takes all back when the last one fails too, or leaves', () => {
    const { run, inRotation, discovery } = orders();
    run(30, failing('ab'));
    expect(inRotation()).toBe('c');
    run(3, failing('c'));
    expect(inRotation()).toBe('abc');
    run(30, failing('ab'));
    discovery.setInstances('orders', ABC.slice(0, 2));
    expect(inRotation()).toBe('ab');
  });

  it.each([
    [2, 1],
    [3, 1],
    [3, 0.5],
    [3, 0.2],
    [10, 0.6],
  ])('of %i instances that all fail a share of %d leaves more than half in rotation', (count, share) => {
    const { run, balancer } = orders(
      [...'abcdefghij'.slice(0, count)].map((id) => at(id)),
      { [STRATEGY]: 'round-robin' },
    );
    const random = seededRandom(2);
    let fewest = count;
    for (let call = 0; call < 400; call++) {
      run(1, () => (random() < share ? 'fail' : 1));
      // The first calls are skipped, because until every instance has failed, the balancer cannot know that all fail
      // alike.
      if (call >= 30)
        fewest = Math.min(
          fewest,
          new Set(Array.from({ length: count === 10 ? 2520 : 6 }, () => balancer.choose('orders'))).size,
        );
    }
    expect(fewest).toBeGreaterThan(count / 2);
  });

  it('always chooses a listed instance, and an untried one while there is any', () => {
    const step = fc.record({ listed: fc.subarray(ABC, { minLength: 1 }), bad: fc.subarray(['a', 'b', 'c']) });
    const property = fc.property(fc.array(step, { maxLength: 12 }), (steps) => {
      const { run, discovery, balancer, clock } = orders();
      for (const { listed, bad } of steps) {
        discovery.setInstances('orders', listed);
        run(5, failing(bad.join('')));
        clock.advance(2000);
        const avoid = [];
        while (avoid.length < listed.length) avoid.push(balancer.choose('orders', { avoid }));
        expect(new Set(avoid)).toEqual(new Set(discovery.getInstances('orders')));
      }
    });
    fc.assert(property, { seed: 1, numRuns: 50 });
  });
});

describe("a call's own metadata filter", () => {
  const versions = [
    at('a', { metadata: { version: '1', tier: 'gold' } }),
    at('b', { metadata: { version: '2', tier: 'gold' } }),
    at('c', { metadata: { version: '2' } }),
  ];

  it('adds to the configured one, and replaces an entry with the same key', () => {
    const { inRotation } = orders(versions, { 'muster.loadbalancer.metadata.version': 2 });
    const filters = [undefined, { tier: 'gold' }, { version: '1' }];
    expect(filters.map((metadata) => inRotation({ metadata }))).toEqual(['bc', 'b', 'a']);
    expect(() => inRotation({ metadata: { tier: 'tin' } })).toThrow('has the metadata version=2, tier=tin');
  });

  it('ends no ejection for other calls, although all that it passes fail', () => {
    const { run, inRotation } = orders(versions);
    const options = { metadata: { version: '1' } };
    run(1, () => 0, options);
    expect(run(90, failing('a')).a).toBe(3);
    expect([inRotation(), inRotation(options)]).toEqual(['bc', 'a']);
  });

  it('keeps using all that it passes while they fail alike', () => {
    const { run, inRotation, clock } = orders(versions, { [STRATEGY]: 'round-robin' });
    const options = { metadata: { version: '2' } };
    run(4, failing('bc'), options);
    clock.advance(1000);
    run(1, failing('bc'), options);
    expect([inRotation().length, inRotation(options)]).toEqual([2, 'bc']);
  });

  it('shares ejections with all other calls, and follows the list', () => {
    const { run, inRotation, discovery } = orders(versions);
    const options = { metadata: { version: '2' } };
    run(10, failing('b'), options);
    expect([inRotation(), inRotation(options)]).toEqual(['ac', 'c']);
    discovery.setInstances('orders', [at('d', options)]);
    expect(inRotation(options)).toBe('d');
  });
});

describe('the log', () => {
  it('has one line for an ejection and one for the return', () => {
    const { run, clock, logs } = orders();
    run(30, failing('a'));
    clock.advance(5000);
    run(30);
    expect(logs).toEqual([
      'Instance a of "orders" at http://a.example:80 is ejected: its calls keep failing, the last with a connection error or a timeout.',
      'Instance a of "orders" at http://a.example:80 is back in rotation: its ejection of 5000 ms is over.',
    ]);
  });

  it('has a line for the return of one that was delisted while it was ejected', () => {
    const { run, discovery, logs } = orders();
    run(30, failing('a'));
    for (const instances of [ABC.slice(1), ABC]) {
      discovery.setInstances('orders', instances);
      run(3);
    }
    expect(logs.slice(1)).toEqual([expect.stringMatching(/a of .* is back in rotation: it is listed again/)]);
  });

  it('has no line for healthy instances, and a limited number for one that keeps changing', () => {
    const { run, balancer, discovery, logs } = orders();
    run(100);
    expect(logs).toEqual([]);
    for (let n = 0; n < 1000; n++)
      balancer.markBlocked(
        'orders',
        discovery.getInstances('orders')[0],
        n % 2 ? undefined : 'it is blocked',
      );
    expect(logs).toHaveLength(200);
  });
});

it('prefers an instance that only seems blocked to one that is known to fail', () => {
  const { run, balancer, discovery, inRotation } = orders([at('a'), at('b')]);
  run(10, failing('b'));
  balancer.markBlocked('orders', discovery.getInstances('orders')[0], 'it is blocked');
  expect(inRotation()).toBe('a');
});

describe.each(['markBlocked', 'markUnresponsive'])('beside an instance that is suspected by %s', (mark) => {
  const GOLD = { metadata: { tier: 'gold' } };

  it.each([
    ['the only other', [at('a'), at('b')], {}, 'b'],
    ['all others', ABC, {}, 'bc'],
    ["the only other that passes a call's filter", [at('a', GOLD), at('b', GOLD), at('c')], GOLD, 'b'],
  ])('failures do not eject %s', (_, instances, options, expected) => {
    const { run, balancer, discovery, inRotation } = orders(instances);
    run(30, () => 0, options);
    balancer[mark]('orders', discovery.getInstances('orders')[0], 'it hangs');
    expect(run(3 * expected.length, failing('bc'), options).a).toBeUndefined();
    expect(inRotation(options)).toBe(expected);
  });

  it('an outlier is still ejected', () => {
    const { run, balancer, discovery, inRotation } = orders();
    run(30, () => 0);
    balancer[mark]('orders', discovery.getInstances('orders')[0], 'it hangs');
    run(30, failing('b'));
    expect(inRotation()).toBe('c');
  });
});

describe('NoInstancesError', () => {
  it('tells the public only what was asked, and the log and the stack all that is known', () => {
    const { balancer, discovery, logs } = balancing({ orders: ABC, billing: ABC });
    discovery.lastError = new Error('connection refused');
    const error: NoInstancesError = (() => {
      try {
        return balancer.choose('odrers');
      } catch (thrown) {
        return thrown;
      }
    })();
    const diagnosis =
      'No instance of "odrers" is available. Did you mean "orders"? Known services: billing, orders. ' +
      'The registry is not being read: connection refused';
    expect([error.getStatus(), error.getResponse()]).toEqual([
      503,
      { statusCode: 503, message: 'Service Unavailable' },
    ]);
    expect(error.message).toBe('No instance of "odrers" is available.');
    expect(JSON.stringify(error)).not.toMatch(/orders|billing|cause|registry/);
    expect([error.knownServices, error.registryError]).toEqual([['orders', 'billing'], discovery.lastError]);
    expect([logs, error.stack.split('\n')[0]]).toEqual([[diagnosis], `NoInstancesError: ${diagnosis}`]);
  });

  it('stays one short line whatever the names', () => {
    const known = Array.from({ length: 500 }, (_, index) => `service-${index}`);
    const { stack } = new NoInstancesError(`a\n${'b'.repeat(9000)}`, known);
    expect(stack).toMatch(/^[^\n]{1,700} and 480 more\.\n/);
  });
});
