import { Logger } from '@nestjs/common';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import type { Instance } from '#protocol';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { EventHistory } from '../dashboard/event-history.js';
import type { Origin, Source } from '../registry/change-log.js';
import { encodeRecord, recordFromJson } from '../registry/record-codec.js';
import { TOMBSTONE_RETENTION_MS } from '../registry/tombstones.js';
import { Deployment } from '../settings/settings.module.js';
import { Metrics, type Sample } from '../telemetry/metrics.js';
import { EventLog } from './event-log.js';
import { MAX_SPLIT_SERIES, SplitMetrics } from './split-metrics.js';

const by = (actor: string): Source => ({ origin: 'local', actor });
const split = (...percents: number[]) => ({
  key: 'v',
  groups: percents.map((percent, index) => ({ value: `${index + 1}`, percent })),
});
/** An earlier release writes no authors, and in a metadata edit sets both of the lease's times. */
const asEarlierRelease = (text: string) =>
  text
    .replaceAll(/,"(by|edited)":"[^"]*"/g, '')
    .replace(/("registrationTimestamp":(\d+),"lastRenewalTimestamp":)\d+/, '$1$2');

afterEach(() => {
  jest.restoreAllMocks();
});

class TestNode extends TestCore {
  readonly lines: string[] = [];
  readonly log: EventLog;
  readonly history: EventHistory;

  constructor(name: string, clock: FakeClock, isOpen = true) {
    super({}, name, clock);
    const { table, preservation, chronicle, splits, readiness } = this;
    readiness.open = isOpen;
    const deployment = new Deployment(false);
    this.log = new EventLog(clock, table, preservation, deployment, chronicle, splits, readiness);
    this.history = new EventHistory(clock, this.recent, chronicle, this.log);
    const logger: Logger = Reflect.get(this.log, 'logger');
    for (const level of ['log', 'warn'] as const)
      jest.spyOn(logger, level).mockImplementation((line) => this.lines.push(line));
  }

  /** The dashboard's events, oldest first. */
  get events() {
    return this.history.find(undefined, '', 0).items.toReversed();
  }

  register(id: string, changes: Partial<Instance> = {}) {
    this.registry.register(anInstance({ app: 'A', id, ...changes }));
  }

  copy(from: TestNode, origin: Origin = 'cluster', alter = (text: string) => text) {
    for (const record of from.splits.values()) this.splits.merge(record, origin);
    for (const { record } of from.replica.shareAll())
      this.replica.merge(
        { record: recordFromJson(JSON.parse(alter(encodeRecord(record)))), ageMs: 0 },
        origin,
      );
  }
}

/** Sets up two nodes that both have the instance `A/i`, and have logged nothing else. */
function setUp() {
  const clock = new FakeClock();
  const [a, b] = [new TestNode('a', clock), new TestNode('b', clock)];
  a.register('i');
  b.copy(a);
  for (const { lines } of [a, b]) lines.length = 0;
  return { clock, a, b };
}

const WRITES: [line: string, write: (node: TestNode) => unknown][] = [
  [
    'A/i had its metadata edited by ann: x.',
    (it) => it.registry.editMetadata('A', 'i', { x: '1' }, by('ann')),
  ],
  ['A/i was overridden to UP by bob.', (it) => it.registry.override('A', 'i', 'UP', 2e12, by('bob'))],
  [
    'A/i went from UP to DOWN: it is thought to have crashed.',
    (it) => it.registry.setSuspected('A', 'i', true),
  ],
  ['A/i went from DOWN to UP: it was heard from again.', (it) => it.registry.renew('A', 'i')],
  [
    'A/i had its override removed by cy, and is UP.',
    (it) => it.registry.removeOverride('A', 'i', undefined, undefined, by('cy')),
  ],
  ['A/i was cancelled by di.', (it) => it.registry.cancel('A', 'i', by('di'))],
  [
    'A had its split set to v=1:90 v=2:10 by eve; before, it had none.',
    (it) => it.splits.write('A', split(90, 10), by('eve')),
  ],
  [
    'A had its split cleared by fay\\u001b; before, it was v=1:90 v=2:10.',
    (it) => it.splits.write('A', undefined, by('fay\x1b')),
  ],
];

describe('the events in the log and the dashboard', () => {
  it('are the same on every node, however often a record arrives', () => {
    const { clock, a, b } = setUp();
    for (const [, write] of WRITES) {
      clock.advance(100);
      write(a);
      for (const [to, from] of [
        [b, a],
        [b, a],
        [a, b],
      ] as const)
        to.copy(from);
    }
    const lines = WRITES.map(([line]) => line);
    expect([a.lines, b.lines]).toEqual([lines, lines]);
    expect(b.events).toEqual(a.events);
    expect(a.events.map(({ text }) => text)).toEqual([
      'registered',
      ...lines.map((line) => line.replace(/^\S+ (.*)\.$/, '$1')),
    ]);
  });

  it("tell an earlier release's edit of an instance that is DOWN from a repeated registration", () => {
    const { clock, a, b } = setUp();
    const registerDown = () => a.register('i', { status: 'DOWN' });
    for (const write of [registerDown, WRITES[0]![1], registerDown]) {
      clock.advance(100);
      write(a);
      b.copy(a, 'cluster', asEarlierRelease);
    }
    const registered = 'A/i registered again as DOWN through a peer.';
    expect(b.lines).toEqual([registered, 'A/i had its metadata edited through a peer: x.', registered]);
  });

  it("tell an earlier release's edit from a registration, and only lack its author", () => {
    const { clock, a, b } = setUp();
    for (const [, write] of WRITES.slice(0, 6)) {
      clock.advance(100);
      write(a);
      b.copy(a, 'cluster', asEarlierRelease);
      b.copy(a);
    }
    expect(b.lines).toEqual(a.lines.map((line) => line.replace(/by \w+/, 'through a peer')));
  });

  it('have each registration that a peer took, also one that repeats DOWN or ends an override', () => {
    const { clock, a, b } = setUp();
    a.registry.override('A', 'i', 'UP');
    for (const status of ['DOWN', 'DOWN', 'STARTING'] as const) {
      b.copy(a);
      clock.advance(100);
      a.register('i', { status });
    }
    b.copy(a);
    expect(b.lines).toEqual(a.lines.map((line) => line.replace('.', ' through a peer.')));
    expect(a.lines).toHaveLength(4);
  });

  it.each(['storage', 'cluster'] as const)('keep only the edits of what is loaded from %s', (origin) => {
    const { clock, a } = setUp();
    a.register('j');
    a.registry.cancel('A', 'unknown', by('nobody'));
    a.registry.cancel('A', 'j', by('di'));
    for (const index of [0, 1, 6]) WRITES[index]![1](a);
    a.registry.editMetadata('A', 'i', { x: '2' }, by('gil'));
    clock.advance(60_000);
    const started = new TestNode('c', clock, false);
    started.copy(a, origin);
    expect(started.lines).toEqual([]);
    expect(started.events.map(({ text }) => text).sort()).toEqual([
      'had its metadata edited by gil: x',
      'had its split set to v=1:90 v=2:10 by eve',
      'was cancelled by di',
      'was overridden to UP by bob',
    ]);
    expect(a.events).toEqual(expect.arrayContaining(started.events.filter(({ id }) => id)));
  });

  it("have a peer's new writes while this node starts, but not its copy of a Eureka peer", () => {
    const { clock, a } = setUp();
    clock.advance(100);
    const starting = new TestNode('c', clock, false);
    starting.meshPort.registerFromEureka(anInstance({ overriddenStatus: 'DOWN' }));
    a.register('j');
    starting.copy(a);
    expect(starting.lines).toEqual(['A/j registered as UP through a peer.']);
  });

  it.each([120_000, TOMBSTONE_RETENTION_MS])('have no registration after a partition of %d ms', (ms) => {
    const { clock, a, b } = setUp();
    b.replica.evict('A', 'i');
    clock.advance(100);
    const at = new Date(clock.wallMs()).toISOString();
    a.registry.override('A', 'i', 'DOWN', undefined, by('bob'));
    clock.advance(ms);
    b.tombstones.prune();
    b.copy(a);
    expect(b.lines.slice(1)).toEqual([
      'A/i is listed as DOWN, because another node still has it.',
      `A/i was overridden to DOWN by bob. That was at ${at}.`,
    ]);
  });

  it.each([-1e300, 1e300])('have a usable time for the stamp %d', (at) => {
    const { clock, b } = setUp();
    b.splits.merge({ app: 'A', at, node: 'a', split: undefined, author: undefined }, 'cluster');
    expect(b.history.find('changed', '', 0).items).toMatchObject([{ at: at < 0 ? 0 : clock.wallMs() }]);
  });

  it('keep a split and an override through a flood of status changes', () => {
    const { clock, a } = setUp();
    for (const index of [1, 6]) WRITES[index]![1](a);
    clock.advance(100);
    for (let n = 0; n < 2500; n++) a.register(`${n % 1250}`, { status: n < 1250 ? 'STARTING' : 'DOWN' });
    expect(a.history.find('changed', '', 0).total).toBe(1002);
    for (const author of ['bob', 'eve']) expect(a.history.find('changed', author, 0).total).toBe(1);
  });
});

describe('under a split', () => {
  const STANDS_IN = expect.stringMatching(/^A has no instance .* in no group take the calls\.$/);

  function setUpSplit() {
    const { clock, a } = setUp();
    a.register('j');
    a.register('one', { metadata: { v: '1' } });
    a.splits.write('A', split(100, 0), by('eve'));
    return { clock, a };
  }

  it('one line says when the instances in no group start to take the calls, and one when they stop', () => {
    const { a } = setUpSplit();
    a.register('two', { metadata: { v: '2' } });
    a.registry.cancel('A', 'one');
    a.register('one', { metadata: { v: '1' } });
    a.splits.write('A', undefined, by('eve'));
    expect(a.lines.slice(2)).toEqual([
      expect.stringContaining('split set'),
      'A/two registered as UP, but the split gives it no calls.',
      'A/one was cancelled.',
      STANDS_IN,
      'A/one registered as UP.',
      expect.stringMatching(/^A has an instance .* in no group get no calls\.$/),
      expect.stringContaining('split cleared'),
    ]);
    expect(a.history.find('changed', 'no group', 0).total).toBe(2);
  });

  it('a starting node says so only if it still holds when the registry is loaded', () => {
    const { clock, a } = setUpSplit();
    const linesOfStart = () => {
      clock.advance(100);
      const node = new TestNode('c', clock, false);
      node.copy(a, 'storage');
      node.readiness.open = true;
      node.log.noteStandbyAtStart();
      node.log.noteStandbyAtStart();
      return node.lines;
    };
    expect(linesOfStart()).toEqual([]);
    a.registry.cancel('A', 'one');
    expect(linesOfStart()).toEqual([STANDS_IN]);
  });

  it("a gauge has each group's percentage, for a limited number of whole splits", () => {
    const { a } = setUpSplit();
    const metrics = new Metrics();
    expect(new SplitMetrics(a.splits, metrics)).toBeDefined();
    const read = () => metrics.all[0]!.read() as Sample[];
    expect(read()).toEqual([
      [{ application: 'A', group: 'v=1' }, 100],
      [{ application: 'A', group: 'v=2' }, 0],
    ]);
    a.splits.write('A', undefined, by('eve'));
    expect(read()).toEqual([]);
    for (let n = 0; n < MAX_SPLIT_SERIES / 2; n++) a.splits.write(`B${n}`, split(50, 25, 25), by('eve'));
    expect(read()).toHaveLength(MAX_SPLIT_SERIES - (MAX_SPLIT_SERIES % 3));
  });
});
