import { describe, expect, it } from '@jest/globals';
import { crashDetectorOf } from '../../../test/support/crash-detector.js';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import type { CrashDetector } from '../watch/crash-detector.js';
import { RegistryFullError } from './registry-full.error.js';
import type { RegistryRules } from './registry-core.js';
import { LOCAL } from './registry.js';

const MINUTE = 60_000;

/** A registry with crash detection, whose instances send heartbeats until a test silences them. */
class World {
  readonly core: TestCore;
  private readonly detector: CrashDetector;
  private readonly renewing = new Map<string, string[]>();
  private readonly streams = new Map<string, ((byNode: boolean) => void)[]>();
  private made = 0;

  constructor(limitedLogins: string[][], rules: Partial<RegistryRules> = {}) {
    this.core = new TestCore({ limitedLogins, ...rules });
    this.detector = crashDetectorOf(this.core);
  }

  /** Registers `count` instances. Each opens a watch stream, and has an address of its own unless `fields` sets one. */
  start(app: string, count: number, fields = {}) {
    for (let n = 0; n < count; n++) {
      const id = `${app}-${this.made++}`;
      this.core.registry.register(anInstance({ app, id, hostName: id, vipAddress: app, ...fields }));
      this.renewing.set(app, [...(this.renewing.get(app) ?? []), id]);
      const end = this.detector.connect({ app, id }, () => {}, LOCAL);
      this.streams.set(app, [...(this.streams.get(app) ?? []), end]);
    }
    return this;
  }

  freeze(app: string, count = Infinity) {
    this.renewing.get(app)!.splice(0, count);
    return this;
  }

  crash(app: string, count = Infinity) {
    for (const end of this.streams.get(app)!.splice(0, count)) end(false);
    return this.freeze(app, count);
  }

  pass(ms: number) {
    for (let gone = 0; gone < ms; gone += 1000) {
      this.core.pass(1000);
      this.detector.step();
      if (gone % 30_000 < 29_000) continue;
      for (const [app, ids] of this.renewing) for (const id of ids) this.core.registry.renew(app, id);
    }
    return this;
  }

  listed(app: string) {
    const entries = [...(this.core.table.applications.get(app)?.values() ?? [])];
    return entries.map(({ listed }) => listed.status).sort();
  }
}

const FATES: [string, (world: World) => unknown][] = [
  ['one instance freezes', (world) => world.start('ORDERS', 3).freeze('ORDERS', 1)],
  ['one instance crashes', (world) => world.start('ORDERS', 3).crash('ORDERS', 1)],
  ['the last instance crashes', (world) => world.start('ORDERS', 1, { hostName: 'orders' }).crash('ORDERS')],
  ['most instances freeze', (world) => world.start('ORDERS', 6).freeze('ORDERS', 5)],
  ['all instances crash', (world) => world.start('ORDERS', 6).crash('ORDERS')],
];
const MISCHIEF: [string, (world: World) => unknown][] = [
  ['four silent registrations', (world) => world.start('TOY', 4).freeze('TOY')],
  [
    'silence under two names',
    (world) => world.start('TOY', 20).freeze('TOY').start('GAME', 20).freeze('GAME'),
  ],
  ['a hundred live instances', (world) => world.start('TOY', 100)],
  ['ten broken streams', (world) => world.start('TOY', 10).crash('TOY')],
  [
    'three deaths that use up a budget',
    (world) => world.start('TOY', 3, { leaseDurationMs: 75_000 }).freeze('TOY'),
  ],
  ["another's address", (world) => world.start('TOY', 1, { hostName: 'orders' })],
];

/**
 * Applies `fate`, and then `mischief` if given, and returns how the application ORDERS is listed at four later times.
 * The last of those is after self-preservation has run out.
 */
function history(logins: string[][], fate: (world: World) => unknown, mischief?: (world: World) => unknown) {
  const world = new World(logins, { renewalThresholdUpdateIntervalMs: 2 * MINUTE });
  fate(world);
  mischief?.(world);
  return [5000, 90_000, MINUTE, 2 * MINUTE].map((ms) => world.pass(ms).listed('ORDERS'));
}

describe.each([
  ['has no limited login', [['toy', 'game']]],
  ['has a limited login of its own', [['toy', 'game'], ['orders']]],
  [
    'shares a deploy login with it',
    [
      ['toy', 'game'],
      ['toy', 'orders'],
    ],
  ],
])('a limited login changes nothing for a service that %s', (_, logins) => {
  it.each(FATES)('when %s', (_name, fate) => {
    const alone = history(logins, fate);
    for (const [name, mischief] of MISCHIEF)
      expect([name, history(logins, fate, mischief)]).toEqual([name, alone]);
  });
});

describe.each([
  ['has no limited login', [['toy', 'game'], ['billing']]],
  ['has one of its own', [['toy', 'game'], ['billing'], ['pay'], ['orders']]],
])("a limited login cannot bring another one's instances to bear on a service that %s", (_, logins) => {
  it.each<[string, (world: World) => unknown]>([
    [
      'to keep a dead instance',
      (world) => world.start('BILLING', 5).freeze('BILLING', 4).start('ORDERS', 2).freeze('ORDERS', 1),
    ],
    [
      'to pass for a silent fleet',
      (world) => world.start('BILLING', 30).start('PAY', 4).freeze('PAY').start('ORDERS', 1).freeze('ORDERS'),
    ],
    [
      'to have a dead service given up',
      (world) => world.start('BILLING', 30).start('ORDERS', 4).freeze('ORDERS'),
    ],
    [
      'to spare a crashed one',
      (world) => world.start('BILLING', 5).crash('BILLING', 4).start('ORDERS', 2).crash('ORDERS', 1),
    ],
    [
      'to end self-preservation',
      (world) => world.start('BILLING', 30).start('ORDERS', 5).freeze('ORDERS', 4),
    ],
  ])('%s', (_name, fate) => {
    const alone = history(logins, fate);
    for (const [name, mischief] of MISCHIEF)
      expect([name, history(logins, fate, mischief)]).toEqual([name, alone]);
  });
});

describe('a fleet in which each service has a limited login', () => {
  const APPS = ['A', 'B', 'C'];
  const fleet = () => APPS.reduce((world, app) => world.start(app, 2), new World(APPS.map((app) => [app])));

  it('is preserved when the network fails, though each service is small', () => {
    const world = fleet();
    for (const app of APPS) world.freeze(app);
    expect(world.pass(30 * MINUTE).core.table.size).toBe(6);
  });

  it('loses a service that dies on time', () => {
    expect(fleet().freeze('A').pass(91_000).listed('A')).toEqual([]);
  });

  it('names the applications when only some are preserved', () => {
    const world = fleet().start('A', 3).freeze('A').freeze('B', 1).pass(91_000);
    expect([world.core.preservation.onlyFor, world.listed('B')]).toEqual([['A'], ['UP']]);
  });
});

describe("a limited login's applications", () => {
  it.each([
    ['instances', { maxInstances: 20 }],
    ['bytes', { maxRegistryBytes: 40_000 }],
  ])('leave room in %s for the others', (key, limit) => {
    const world = new World([['toy'], ['orders']], limit).start('BILLING', 8);
    expect(() => world.start('TOY', 50)).toThrow(RegistryFullError);
    expect(() => world.start('TOY', 1)).toThrow(new RegExp(`half of the room.*${key}`));
    expect(world.start('ORDERS', 2).start('BILLING', 2).listed('ORDERS')).toEqual(['UP', 'UP']);
  });

  it("do not take the answer for another application's id", () => {
    const { registry } = new World([['toy']]).core;
    for (const app of ['TOY', 'ORDERS']) registry.register(anInstance({ app, id: 'same' }));
    expect(registry.findInAnyApplication('same')?.app).toBe('ORDERS');
  });

  it("do not use up the others' share of failure reports", () => {
    const { core } = new World([['toy']]).start('ORDERS', 1).start('TOY', 1001);
    core.reports.take([...core.table.applications.get('TOY')!.keys()].map((id) => ({ app: 'TOY', id })));
    core.reports.take([{ app: 'ORDERS', id: 'ORDERS-0' }]);
    expect(core.reports.ageMs(core.table.get('ORDERS', 'ORDERS-0')!)).toBe(0);
  });

  it('are displaced by an application that no limited login may register', () => {
    const world = new World([['toy']]).start('TOY', 1, { hostName: 'h' }).crash('TOY');
    expect(world.start('ORDERS', 1, { hostName: 'h' }).pass(1000).listed('TOY')).toEqual(['DOWN']);
  });
});
