import { describe, expect, it } from '@jest/globals';
import { type Instance, movedToLane } from '#protocol';
import { crashDetectorOf } from '../../../test/support/crash-detector.js';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { LOCAL } from '../registry/registry.js';
import type { WatchSettings } from './watch-settings.js';

/** Registers `size` instances of ORDERS, with ids from 0, and opens an event stream for each of them. */
function fleet(size: number, settings: Partial<WatchSettings> = {}) {
  const core = new TestCore();
  const node = { open: true, stopping: false };
  const detector = crashDetectorOf(core, settings, node);
  const asked: number[] = [];
  const connect = (n: number) => detector.connect({ app: 'ORDERS', id: `${n}` }, () => asked.push(n), LOCAL);
  const streams = Array.from({ length: size }, (_, n) => {
    core.registry.register(anInstance({ id: `${n}` }));
    return connect(n);
  });
  const pass = (ms: number) => {
    for (let gone = 0; gone < ms; gone += 250) {
      core.pass(250);
      detector.step();
    }
  };
  const crash = (...numbers: number[]) => numbers.forEach((n) => streams[n]!(false));
  const down = () =>
    [...core.table.entries()].filter((it) => it.listed.status === 'DOWN').map((it) => Number(it.listed.id));
  pass(1000);
  return { core, node, streams, asked, connect, pass, crash, down };
}

type Fleet = ReturnType<typeof fleet>;

describe('an instance in a lane', () => {
  const app = 'ORDERS--LANE-ALICE';
  function laptops(count: number) {
    const core = new TestCore();
    const detector = crashDetectorOf(core);
    const streams = Array.from({ length: count }, (_, n) => {
      core.registry.register(movedToLane(anInstance({ id: `${n}` }), 'alice'));
      return detector.connect({ app, id: `${n}` }, () => {}, LOCAL);
    });
    const wait = (ms: number) => {
      for (let gone = 0; gone < ms; gone += 250) {
        core.pass(250);
        detector.step();
      }
    };
    wait(5000);
    return { core, streams, wait, status: () => core.table.get(app, '0')?.listed.status };
  }

  it('stays UP through a report alone and a broken stream alone, and is DOWN after both, though it is the last', () => {
    const { core, streams, wait, status } = laptops(1);
    core.reports.take([{ app, id: '0', finding: 'unresponsive' }]);
    wait(20_000);
    streams[0]!(false);
    wait(20_000);
    expect(status()).toBe('UP');
    core.reports.take([{ app, id: '0' }]);
    wait(3000);
    expect(status()).toBe('DOWN');
  });

  describe('whose stream this node has never seen', () => {
    function afterRestart(newcomer: Instance, settings: Partial<WatchSettings> = {}) {
      const core = new TestCore();
      core.registry.register(movedToLane(anInstance({ metadata: { gRPC_port: '5000' } }), 'alice'));
      const detector = crashDetectorOf(core, settings);
      const statusAfter = (act: () => unknown) => {
        core.pass(1000);
        act();
        detector.step();
        return core.table.get(app, 'orders-1')!.listed.status;
      };
      statusAfter(() => {});
      return { core, statusAfter, status: statusAfter(() => core.registry.register(newcomer)) };
    }

    it.each([
      ['another lane', movedToLane(anInstance(), 'bob')],
      ['its service in no lane', anInstance()],
      ['another service', anInstance({ app: 'BILLING' })],
      ['a gRPC server', anInstance({ port: 8081, metadata: { gRPC_port: '5000' } })],
    ])('is DOWN from when %s takes its address until its next heartbeat', (_name, newcomer) => {
      const { core, status, statusAfter } = afterRestart(newcomer);
      expect([status, core.table.get(newcomer.app, newcomer.id)!.listed.status]).toEqual(['DOWN', 'UP']);
      expect(statusAfter(() => core.registry.renew(app, 'orders-1', {}))).toBe('UP');
      const elsewhere = movedToLane(anInstance({ port: 9000 }), 'carol');
      expect(statusAfter(() => core.registry.register(elsewhere))).toBe('UP');
    });

    it('stays UP for as long as another node that holds its stream is running', () => {
      const core = new TestCore();
      const detector = crashDetectorOf(core);
      core.registry.register(movedToLane(anInstance(), 'alice'));
      core.pass(1000);
      core.contacts.note('b', 0);
      core.holders.take(core.table.get(app, 'orders-1')!, 'b', 0, 'open');
      core.registry.register(anInstance());
      const statusAfter = (ms: number) => {
        core.pass(ms);
        detector.step();
        return core.table.get(app, 'orders-1')!.listed.status;
      };
      expect([statusAfter(250), statusAfter(3000)]).toEqual(['UP', 'DOWN']);
    });

    it('stays UP beside another port or host, and if crash detection is off', () => {
      expect(afterRestart(anInstance({ port: 8081 })).status).toBe('UP');
      expect(afterRestart(anInstance({ hostName: 'other.example' })).status).toBe('UP');
      expect(afterRestart(anInstance(), { crashDetection: false }).status).toBe('UP');
    });
  });

  it('may be silent for two hours, and never sets off self-preservation', () => {
    const { core, wait, status } = laptops(5);
    wait(119 * 60_000);
    expect([status(), core.preservation.active]).toEqual(['UP', false]);
    wait(5 * 60_000);
    expect([core.table.size, core.preservation.active]).toEqual([0, false]);
  });
});

describe('crash detection', () => {
  it('lists a silent instance as DOWN after 3 s, lets its lease run on, and restores it at its next heartbeat', () => {
    const { core, crash, pass, down } = fleet(3);
    crash(0);
    pass(2750);
    expect(down()).toEqual([]);
    pass(250);
    expect(down()).toEqual([0]);
    pass(30_000);
    expect(down()).toEqual([0]);
    expect(core.registry.renew('ORDERS', '0')).toBe('renewed');
    pass(10_000);
    expect(down()).toEqual([]);
  });

  it('finds a crash in a group at 0 %, and leaves its healthy instances alone', () => {
    const { core, crash, pass, down } = fleet(3);
    ['blue', 'blue', 'green'].forEach((colour, n) =>
      core.registry.editMetadata('ORDERS', `${n}`, { colour }),
    );
    const groups = [
      { value: 'blue', percent: 0 },
      { value: 'green', percent: 100 },
    ];
    core.splits.write('ORDERS', { key: 'colour', groups }, LOCAL);
    crash(0);
    pass(4000);
    core.splits.write('ORDERS', undefined, LOCAL);
    expect(down()).toEqual([0]);
  });

  it("lets an instance in no group take over from a split's last one, but only after a caller's report", () => {
    const { core, crash, pass, down } = fleet(2);
    core.registry.editMetadata('ORDERS', '0', { version: '1' });
    core.splits.write('ORDERS', { key: 'version', groups: [{ value: '1', percent: 100 }] }, LOCAL);
    pass(10_000);
    expect(core.table.find('ORDERS', '1')!.status).toBe('OUT_OF_SERVICE');
    crash(0);
    pass(20_000);
    expect(down()).toEqual([]);
    core.reports.take([{ app: 'ORDERS', id: '0' }]);
    pass(3000);
    expect([down(), core.table.find('ORDERS', '1')!.status]).toEqual([[0], 'UP']);
  });

  it.each([
    [false, [0]],
    [true, []],
  ])('spares the last instance only until another is UP (it has renewed: %s)', (renews, expected) => {
    const { core, crash, pass, down } = fleet(2);
    core.registry.override('ORDERS', '1', 'OUT_OF_SERVICE');
    crash(0);
    pass(20_000);
    expect(down()).toEqual([]);
    if (renews) core.registry.renew('ORDERS', '0');
    core.registry.removeOverride('ORDERS', '1');
    pass(500);
    expect(down()).toEqual(expected);
  });

  it('restores an instance whose heartbeat reached another node', () => {
    const { core, crash, pass, down } = fleet(3);
    crash(0);
    pass(4000);
    core.replica.renew('ORDERS', '0', 4500);
    pass(250);
    expect(down()).toEqual([0]);
    core.replica.renew('ORDERS', '0', 10);
    pass(250);
    expect(down()).toEqual([]);
  });

  it.each<[string, (it: Fleet) => unknown]>([
    ['reconnects', (it) => it.connect(0)],
    ['renews here', (it) => it.core.registry.renew('ORDERS', '0')],
    ['renews on another node', (it) => it.core.replica.renew('ORDERS', '0', 20)],
    [
      'is the last one UP',
      (it) => ['1', '2'].map((id) => it.core.registry.override('ORDERS', id, 'OUT_OF_SERVICE')),
    ],
    [
      'is the last of its VIP',
      (it) => ['1', '2'].map((id) => it.core.registry.register(anInstance({ id, vipAddress: 'canary' }))),
    ],
    [
      'was on a node that is stopping',
      (it) => {
        it.node.stopping = true;
      },
    ],
    ['was on a node that was paused', (it) => it.core.clock.advance(5000)],
  ])('spares an instance that %s', (_, act) => {
    const it = fleet(3);
    it.crash(0);
    it.pass(1000);
    act(it);
    for (let second = 0; second < 10; second++) {
      it.pass(1000);
      expect(it.down()).toEqual([]);
    }
  });

  it('spares an instance that has another stream, or whose stream the node cut', () => {
    const { streams, connect, crash, pass, down } = fleet(3);
    connect(0);
    crash(0);
    streams[1]!(true);
    pass(10_000);
    expect(down()).toEqual([]);
  });

  it('can be switched off', () => {
    const { crash, pass, down } = fleet(3, { crashDetection: false });
    crash(0);
    pass(10_000);
    expect(down()).toEqual([]);
  });

  it('leaves one UP when all of a small service crash', () => {
    const { crash, pass, down } = fleet(3);
    crash(0, 1, 2);
    pass(10_000);
    expect(down()).toEqual([0, 1]);
  });

  it('takes its suspicion back when another node suspected the only other instance', () => {
    const { core, crash, pass, down } = fleet(2);
    crash(0);
    pass(3000);
    core.registry.setSuspected('ORDERS', '1', true, { origin: 'cluster' });
    pass(250);
    expect(down()).toEqual([1]);
  });

  it.each([
    [15, 15],
    [16, 0],
  ])('of 100 instances, with %i lost at once, lists %i as DOWN', (lost, expected) => {
    const { crash, pass, down } = fleet(100);
    crash(...Array(lost).keys());
    pass(10_000);
    expect(down()).toHaveLength(expected);
  });

  it('spares the stragglers of a fleet that reconnects, and detects crashes again afterwards', () => {
    const { connect, crash, pass, down } = fleet(100);
    crash(...Array(100).keys());
    const again = Array.from({ length: 95 }, (_, n) => connect(n));
    pass(10_000);
    expect(down()).toEqual([]);
    again[0]!(false);
    pass(3000);
    expect(down()).toEqual([0]);
  });

  it('asks for a heartbeat when a connected instance is suspected elsewhere, or is not listed', () => {
    const { core, asked, connect } = fleet(2);
    core.registry.setSuspected('ORDERS', '1', true, { origin: 'cluster' });
    connect(7);
    expect(asked).toEqual([1, 7]);
  });
});

describe("a caller's report", () => {
  const report = ({ core }: Fleet, ...numbers: number[]) =>
    core.reports.take(numbers.map((n) => ({ app: 'ORDERS', id: `${n}` }))).map(({ id }) => id);

  it('has the instance asked, and only its silence lists it as DOWN', () => {
    const it = fleet(3);
    expect([report(it, 0, 1, 7), it.asked]).toEqual([[], [0, 1]]);
    it.pass(2250);
    it.core.registry.renew('ORDERS', '1');
    expect(it.down()).toEqual([]);
    it.pass(250);
    expect([it.down(), report(it, 0, 1)]).toEqual([[0], ['0']]);
    it.core.replica.renew('ORDERS', '0', 10);
    it.pass(250);
    expect(it.down()).toEqual([]);
  });

  it.each<[string, (it: Fleet) => unknown]>([
    ['whose stream the node has cut', (it) => it.streams[0](true)],
    [
      'that polls since its stream broke',
      (it) => {
        it.crash(0);
        it.pass(750);
        it.core.registry.renew('ORDERS', '0');
      },
    ],
    ['that is the last one UP', (it) => ['1', '2'].map((id) => it.core.registry.cancel('ORDERS', id))],
    [
      'on a node that was paused',
      (it) => {
        report(it, 0);
        it.core.clock.advance(5000);
      },
    ],
  ])('does nothing to an instance %s', (_, act) => {
    const it = fleet(3);
    act(it);
    report(it, 0);
    it.pass(10_000);
    expect(it.down()).toEqual([]);
  });

  it('does nothing with crash detection off', () => {
    const it = fleet(3, { crashDetection: false });
    report(it, 0);
    it.pass(10_000);
    expect([it.down(), it.asked]).toEqual([[], []]);
  });

  it('finds the dead in a mass loss, but leaves half of a service', () => {
    const it = fleet(12);
    it.crash(0, 1, 2, 3, 4, 5, 6, 7);
    it.pass(20_000);
    expect(it.down()).toEqual([]);
    report(it, 0, 1, 2, 3, 4, 5, 6, 7);
    it.pass(2500);
    expect(it.down()).toEqual([0, 1, 2, 3, 4, 5]);
  });

  it('is joined with others, and limited', () => {
    const it = fleet(1001);
    for (let times = 0; times < 2; times++) report(it, ...Array(1001).keys());
    expect([it.core.reports.counts, it.asked.length]).toEqual([
      { accepted: 1000, joined: 1000, dropped: 2 },
      1000,
    ]);
  });
});

describe('an address that another application registers', () => {
  const takeOver = ({ core }: Fleet, app = 'BILLING') =>
    core.registry.register(anInstance({ app, id: 'new' }));

  it.each<[string, (it: Fleet) => unknown, number[]]>([
    [
      'delists the last instance, whose stream broke',
      (it) => {
        it.crash(0);
        it.pass(30_000);
        takeOver(it);
        it.pass(250);
      },
      [0],
    ],
    [
      'delists one whose stream is open and silent',
      (it) => {
        takeOver(it);
        it.pass(2500);
      },
      [0],
    ],
    [
      'spares one that answers',
      (it) => {
        takeOver(it);
        it.pass(250);
        it.core.registry.renew('ORDERS', '0');
        it.pass(5000);
      },
      [],
    ],
    [
      'spares one that has renewed since its stream broke',
      (it) => {
        it.crash(0);
        it.pass(250);
        it.core.registry.renew('ORDERS', '0');
        takeOver(it);
        it.pass(5000);
      },
      [],
    ],
  ])('%s', (_, act, expected) => {
    const it = fleet(1);
    act(it);
    expect(it.down()).toEqual(expected);
  });

  it('means nothing where many share it, as behind a proxy', () => {
    const it = fleet(9);
    takeOver(it);
    expect(it.asked).toEqual([]);
  });
});
