import { describe, expect, it } from '@jest/globals';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { lifetimeMs } from './entry.js';
import { RegistryFullError } from './registry-full.error.js';
import { EUREKA_PEER } from './registry.js';

const MINUTE = 60_000;

function fleet(core: TestCore, count: number, prefix = 'i', intervalS = 30) {
  const ids = Array.from({ length: count }, (_, n) => `${prefix}${n}`);
  for (const id of ids) {
    core.registry.register(
      anInstance({ id, renewalIntervalMs: intervalS * 1000, leaseDurationMs: intervalS * 3000 }),
    );
  }
  return ids;
}

/** Returns a function that sends a heartbeat for each of `ids` whose renewal interval has passed. */
const beating = (core: TestCore, ids: string[]) => () => {
  for (const id of ids) {
    const entry = core.table.get('ORDERS', id)!;
    if (core.leases.ageMs(entry) >= entry.listed.renewalIntervalMs) core.registry.renew('ORDERS', id);
  }
};

describe('a lease', () => {
  it.each([
    ['lasts its duration, not twice that', 2000, 5000, 5000],
    ['of the default length ends on time', 30_000, 90_000, 90_000],
    ["of two intervals, as JHipster's is, outlasts a lost heartbeat", 5000, 10_000, 12_500],
    ['of one interval outlasts a lost heartbeat', 10_000, 10_000, 25_000],
    ['of under one interval is only doubled', 30_000, 10_000, 20_000],
    ['of 74 s lasts no longer than one of 75 s', 30_000, 74_000, 75_000],
    ['of 75 s lasts its duration', 30_000, 75_000, 75_000],
  ])('%s', (_, renewalIntervalMs, leaseDurationMs, lastsMs) => {
    const core = new TestCore();
    core.registry.register(anInstance({ renewalIntervalMs, leaseDurationMs }));
    core.pass(1000);
    core.registry.renew('ORDERS', 'orders-1');
    core.pass(lastsMs);
    expect(core.table.size).toBe(1);
    core.pass(500);
    expect(core.table.size).toBe(0);
  });

  it.each([1, 5, 30, 60])('never ends sooner than a shorter one, with heartbeats every %i s', (intervalS) => {
    const lifetimes = Array.from({ length: 300 }, (_, n) =>
      lifetimeMs(anInstance({ renewalIntervalMs: 1000 * intervalS, leaseDurationMs: 1000 * (n + 1) })),
    );
    expect(lifetimes).toEqual(lifetimes.toSorted((a, b) => a - b));
  });

  it('follows new terms as soon as the instance registers with them', () => {
    const core = new TestCore();
    core.registry.register(anInstance());
    core.registry.register(anInstance({ renewalIntervalMs: 1000, leaseDurationMs: 3000 }));
    core.pass(3500);
    expect(core.table.size).toBe(0);
  });

  it('gets credit for the time that the server was paused, and no more', () => {
    const core = new TestCore();
    const [renewing, silent] = fleet(core, 2) as [string, string];
    core.pass(60_000);
    core.clock.advance(10 * MINUTE);
    core.registry.renew('ORDERS', renewing);
    core.pass(28_000);
    expect(core.table.size).toBe(2);
    core.pass(2000);
    expect(core.table.get('ORDERS', silent)).toBeUndefined();
    core.pass(60_500);
    expect(core.table.size).toBe(0);
  });

  it.each([-3_600_000, 3_600_000])(
    'is neither cut short nor made immortal by a wall clock step of %d ms',
    (step) => {
      const core = new TestCore();
      fleet(core, 3);
      core.clock.stepWall(step);
      core.pass(90_000);
      expect(core.table.size).toBe(3);
      core.pass(500);
      expect(core.table.size).toBe(0);
    },
  );
});

describe.each<[string, (core: TestCore, id: string) => unknown]>([
  ['an override', ({ registry }, id) => registry.override('ORDERS', id, 'OUT_OF_SERVICE')],
  ["a Java peer's override", ({ registry }, id) => registry.override('ORDERS', id, 'UP', 0, EUREKA_PEER)],
  ['the removal of no override', ({ registry }, id) => registry.removeOverride('ORDERS', id)],
  [
    'the removal of an override',
    ({ registry }, id) => {
      registry.override('ORDERS', id, 'DOWN');
      return registry.removeOverride('ORDERS', id);
    },
  ],
  ['a metadata edit', ({ registry }, id) => registry.editMetadata('ORDERS', id, { weight: '1' })],
])('%s is no sign of life', (_, edit) => {
  it('and so does not end self-preservation', () => {
    const core = new TestCore();
    const ids = fleet(core, 6);
    core.pass(2 * MINUTE);
    for (const id of ids.slice(3)) edit(core, id);
    core.pass(MINUTE);
    expect([core.preservation.active, core.leases.silentCount, core.table.size]).toEqual([true, 6, 6]);
  });

  it('and so does not renew the lease', () => {
    const core = new TestCore();
    fleet(core, 1);
    const { lastRenewedAt } = core.registry.find('ORDERS', 'i0')!;
    core.pass(80_000);
    edit(core, 'i0');
    expect(core.registry.find('ORDERS', 'i0')).toMatchObject({ lastRenewedAt });
    core.pass(10_500);
    expect(core.table.size).toBe(0);
  });
});

describe('self-preservation', () => {
  it('does not take one death in a fleet of three for a partition', () => {
    const core = new TestCore();
    const ids = fleet(core, 3);
    core.pass(90_500, beating(core, ids.slice(1)));
    expect(core.table.size).toBe(2);
  });

  it.each([
    [4, 3, false],
    [5, 4, true],
    [100, 15, false],
    [100, 16, true],
  ])('in a fleet of %d with %d silent is %s', (size, silent, active) => {
    const core = new TestCore();
    core.pass(91_000, beating(core, fleet(core, size).slice(silent)));
    expect(core.preservation.active).toBe(active);
    expect(core.table.size).toBe(active ? size : size - silent);
  });

  it('ends when the silent instances return, and has lost none', () => {
    const core = new TestCore();
    const ids = fleet(core, 20);
    core.pass(5 * MINUTE);
    expect(core.preservation.active).toBe(true);
    core.pass(MINUTE, beating(core, ids));
    expect([core.preservation.active, core.table.size]).toEqual([false, 20]);
  });

  it('gives up half of a fleet after 15 minutes if the rest renew steadily', () => {
    const core = new TestCore();
    const alive = beating(core, fleet(core, 20).slice(10));
    core.pass(15 * MINUTE, alive);
    expect(core.table.size).toBe(20);
    expect(core.preservation.remainingMs).toBeCloseTo(45_000, -3);
    core.pass(5 * MINUTE, alive);
    expect([core.preservation.active, core.table.size]).toEqual([false, 10]);
  });

  it('lasts while nobody at all renews', () => {
    const core = new TestCore();
    fleet(core, 20);
    core.pass(60 * MINUTE);
    expect(core.table.size).toBe(20);
  });

  it("lasts while only the registry's own nodes renew", () => {
    const core = new TestCore();
    fleet(core, 20);
    const nodes = ['node-a', 'node-b'];
    core.table.own = { app: 'EUREKA', id: 'node-a' };
    for (const id of nodes) core.registry.register(anInstance({ app: 'EUREKA', id }));
    core.pass(20 * MINUTE, () => nodes.forEach((id) => core.registry.renew('EUREKA', id)));
    expect(core.table.size).toBe(22);
    core.pass(20 * MINUTE, () => {
      for (const id of nodes) core.registry.renew('EUREKA', id);
      core.registry.register(anInstance({ id: 'alive' }));
    });
    expect(core.table.size).toBe(3);
  });

  it('starts afresh when a second mass loss follows the first', () => {
    const core = new TestCore();
    const ids = fleet(core, 100);
    core.pass(16 * MINUTE, beating(core, ids.slice(50)));
    expect(core.table.size).toBe(85);
    core.pass(10 * MINUTE, beating(core, ids.slice(80)));
    expect(core.preservation.active).toBe(true);
    expect(ids.slice(50).filter((id) => core.table.get('ORDERS', id))).toHaveLength(50);
  });

  it('expects renewals from live leases only, however many were replaced without a cancel', () => {
    const core = new TestCore();
    const ids = fleet(core, 10);
    for (let round = 0; round < 50; round++) {
      ids.splice(round % 10, 1, ...fleet(core, 1, `r${round}-`));
      core.pass(40_000, beating(core, ids));
    }
    core.pass(2 * MINUTE, beating(core, ids));
    expect([core.table.size, core.preservation.renewalThreshold]).toEqual([10, 17]);
  });

  it('judges each lease by its own interval', () => {
    const core = new TestCore();
    const ids = [...fleet(core, 5, 'fast', 5), ...fleet(core, 5, 'slow', 60)];
    core.pass(15_500, beating(core, ids.slice(1)));
    expect(core.table.size).toBe(9);
    core.pass(3 * MINUTE, beating(core, ids.slice(1)));
    expect([core.preservation.active, core.table.size]).toEqual([false, 9]);
    core.pass(10 * MINUTE);
    expect([core.preservation.active, core.table.size]).toEqual([true, 9]);
  });

  it('measures the renewals of the last minute beside the threshold', () => {
    const core = new TestCore();
    const beat = beating(core, fleet(core, 10, 'i', 10));
    core.pass(3 * MINUTE, (second) => {
      beat();
      if (second % 5 === 0) core.renewalRate.sample();
    });
    expect(core.renewalRate.history.at(-1)).toMatchObject({ renewalsLastMinute: 60, threshold: 51 });
  });
});

describe('a sweep', () => {
  /**
   * Advances the clock without running the eviction sweep, in steps so short that they do not count as a pause of the
   * process.
   */
  function idle(core: TestCore, seconds: number) {
    for (let second = 0; second < seconds; second++) {
      core.clock.advance(1000);
      core.running.nowMs();
    }
  }

  it('that may not evict only counts', () => {
    const core = new TestCore();
    fleet(core, 1);
    idle(core, 91);
    core.evictor.sweepOnce(false);
    expect([core.leases.expired.size, core.table.size]).toEqual([1, 1]);
    core.evictor.sweepOnce(true);
    expect(core.table.size).toBe(0);
  });

  it('evicts nobody until it has counted every lease that is due', () => {
    // One step checks only 20,000 leases. With this threshold, that many silent instances do not yet start
    // self-preservation.
    const core = new TestCore({ renewalPercentThreshold: 0.001 });
    fleet(core, 20_100);
    idle(core, 91);
    core.evictor.sweepOnce();
    expect([core.leases.expired.size, core.preservation.active]).toEqual([20_000, false]);
    core.evictor.sweepOnce();
    expect([core.table.size, core.preservation.active]).toEqual([20_100, true]);
  });
});

describe('the eviction budget', () => {
  const survivors = (size: number, seed: number, passMs: number) => {
    const core = new TestCore({ enableSelfPreservation: false }, 'a', undefined, seed);
    fleet(core, size);
    core.pass(passMs);
    return [...core.table.entries()].map(({ record }) => record.id);
  };

  it('is 15 % of the fleet for each period, and never less than 3', () => {
    expect(survivors(100, 1, 149_000)).toHaveLength(85);
    expect(survivors(100, 1, 151_000)).toHaveLength(72);
    expect(survivors(6, 1, 91_000)).toHaveLength(3);
  });

  it('is spent at random', () => {
    expect(survivors(100, 1, 91_000)).not.toEqual(survivors(100, 2, 91_000));
  });
});

describe('the limit on instances', () => {
  it('refuses a new id and still takes those that it has', () => {
    const core = new TestCore({ maxInstances: 2 });
    fleet(core, 2);
    expect(() => fleet(core, 3)).toThrow(RegistryFullError);
    expect([core.table.size, core.table.counts.hash, core.table.changes.revision]).toEqual([2, 'UP_2_', 4]);
  });
});

describe('recent activity', () => {
  it('is the last 1,000 registrations and cancellations, newest first', () => {
    const core = new TestCore();
    const ids = fleet(core, 2500);
    for (const id of ids.slice(1)) core.registry.cancel('ORDERS', id);
    core.pass(91_000);
    expect(core.recent.registrations.map(({ id }) => id)).toEqual(ids.slice(-1000).reverse());
    expect(core.recent.cancellations).toHaveLength(1000);
    expect(core.recent.cancellations.slice(0, 2)).toMatchObject([
      { id: 'i0', kind: 'expired' },
      { id: 'i2499', kind: 'cancelled' },
    ]);
  });
});
