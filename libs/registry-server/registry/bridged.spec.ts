import { describe, expect, it } from '@jest/globals';
import { type Instance, InvalidDocumentError, movedToLane } from '#protocol';
import { crashDetectorOf } from '../../../test/support/crash-detector.js';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { Outbox } from '../cluster/redis/outbox.js';
import type { RedisTime } from '../cluster/redis/redis-time.js';
import { preservationText } from '../monitoring/event-text.js';
import type { CrashDetector } from '../watch/crash-detector.js';
import { bridgedId, serviceKeyOf } from './bridged-id.js';
import type { RegistryRules } from './registry-core.js';
import { EUREKA_PEER, LOCAL } from './registry.js';

const MINUTE = 60_000;
const idOf = (pod: string | number) => bridgedId(`pod-${pod}`, serviceKeyOf('shop', 'uid'));

/** A registry with crash detection. Its clients have streams, and all instances renew until a test silences them. */
class Fleet {
  readonly core: TestCore;
  readonly detector: CrashDetector;
  readonly clients: Instance[] = [];
  readonly pods: Instance[] = [];
  readonly silenced = new Set<Instance>();
  private readonly streams = new Map<Instance, (byNode: boolean) => void>();

  constructor(rules: Partial<RegistryRules> = {}) {
    this.core = new TestCore(rules);
    this.detector = crashDetectorOf(this.core);
  }

  start(count: number, app = 'ORDERS') {
    for (let n = 0; n < count; n++) {
      const id = `client-${this.clients.length}`;
      const instance = anInstance({ app, id, hostName: id });
      this.clients.push(instance);
      this.core.registry.register(instance);
      this.streams.set(
        instance,
        this.detector.connect(instance, () => {}, LOCAL),
      );
    }
    return this;
  }

  bridge(count: number, app = 'ORDERS', fields: Partial<Instance> = {}) {
    for (let n = 0; n < count; n++) {
      const instance = anInstance({ app, id: idOf(this.pods.length), hostName: '192.0.2.1', ...fields });
      this.pods.push(instance);
      this.core.registry.registerBridged(instance, LOCAL);
    }
    return this;
  }

  silence(instances: Instance[]) {
    for (const instance of instances) this.silenced.add(instance);
    return this;
  }

  crash(instances: Instance[]) {
    for (const instance of instances) this.streams.get(instance)!(false);
    return this.silence(instances);
  }

  report(instances: Instance[]) {
    this.core.reports.take(instances.map(({ app, id }) => ({ app, id, finding: 'port-closed' })));
    return this;
  }

  pass(ms: number) {
    this.core.pass(ms, (second) => {
      this.detector.step();
      if (second % 30 !== 0) return;
      for (const instance of [...this.clients, ...this.pods])
        if (!this.silenced.has(instance)) this.core.registry.renew(instance.app, instance.id);
    });
    return this;
  }

  count(instances: Instance[], status = 'UP') {
    return instances.filter(({ app, id }) => this.core.table.get(app, id)?.listed.status === status).length;
  }
}

describe('bridged instances', () => {
  it('take only half of the room that the others leave', () => {
    const fleet = new Fleet({ maxInstances: 10 }).start(2);
    expect(() => fleet.bridge(5)).toThrow('The instances from Kubernetes may take only half of the room');
    expect(fleet.core.groups.bridged.size).toBe(4);
    fleet.core.registry.register(anInstance({ app: 'MACHINE' }));
  });

  const LOGINS = { limitedLogins: [['ORDERS'], ['BILLING'], ['MAIL']] };
  const threeServices = (fleet: Fleet) => fleet.start(2).start(2, 'BILLING').start(2, 'MAIL');

  /** Each case ends with the numbers of clients that are `UP` and `DOWN`, and whether self-preservation is on. */
  const FATES: [string, Partial<RegistryRules>, (fleet: Fleet) => Fleet, [number, number, boolean]][] = [
    ['a healthy fleet', {}, (it) => it.start(10).pass(2 * MINUTE), [10, 0, false]],
    [
      'one death',
      {},
      (it) =>
        it
          .start(10)
          .silence(it.clients.slice(9))
          .pass(2 * MINUTE),
      [9, 0, false],
    ],
    [
      'a mass loss',
      {},
      (it) =>
        it
          .start(10)
          .silence(it.clients.slice(5))
          .pass(2 * MINUTE),
      [10, 0, true],
    ],
    [
      'a total outage that outlasts self-preservation',
      { renewalThresholdUpdateIntervalMs: MINUTE },
      (it) =>
        it
          .start(10)
          .silence(it.clients)
          .pass(3 * MINUTE),
      [10, 0, true],
    ],
    [
      'a blackout',
      LOGINS,
      (it) =>
        threeServices(it)
          .silence(it.clients)
          .pass(2 * MINUTE),
      [6, 0, true],
    ],
    [
      'no blackout',
      LOGINS,
      (it) =>
        it
          .start(2)
          .silence(it.clients)
          .pass(2 * MINUTE),
      [0, 0, false],
    ],
    [
      'the eviction budget',
      { enableSelfPreservation: false },
      (it) =>
        it
          .start(10)
          .silence(it.clients)
          .pass(2 * MINUTE),
      [7, 0, false],
    ],
    ['one crash', {}, (it) => it.start(10).pass(MINUTE).crash(it.clients.slice(9)).pass(9000), [9, 1, false]],
    [
      'many broken streams',
      {},
      (it) => it.start(10).pass(MINUTE).crash(it.clients).pass(9000),
      [10, 0, false],
    ],
    [
      'many failed checks',
      {},
      (it) => it.start(10).pass(MINUTE).report(it.clients).pass(9000),
      [5, 5, false],
    ],
  ];
  const COMPANY: [string, (fleet: Fleet) => Fleet][] = [
    ['absent', (fleet) => fleet],
    ['renewing', (fleet) => fleet.bridge(40)],
    ['silent', (fleet) => fleet.bridge(40).silence(fleet.pods)],
  ];

  describe.each(FATES)('change nothing for the others in %s', (_fate, rules, befall, expected) => {
    it.each(COMPANY)('when they are %s', (_company, add) => {
      const fleet = befall(add(new Fleet(rules)));
      const { clients, core } = fleet;
      expect([fleet.count(clients), fleet.count(clients, 'DOWN'), core.preservation.active]).toEqual(
        expected,
      );
    });
  });

  it('leave by their lease at the pace of their own budget, also while the others are protected', () => {
    const fleet = new Fleet().start(100).bridge(40);
    fleet.silence([...fleet.clients, ...fleet.pods]).pass(89_000);
    expect(fleet.count(fleet.pods)).toBe(40);
    expect(fleet.pass(2000).count(fleet.pods)).toBe(34);
    expect(fleet.pass(MINUTE).count(fleet.pods)).toBe(28);
    expect(fleet.count(fleet.clients)).toBe(100);
    expect(preservationText(fleet.core.preservation)).toContain('on: 100 of 100 instances are silent');
  });

  it('do not hide renewing clients by sharing the name of a probed application', () => {
    const fleet = new Fleet({ renewalThresholdUpdateIntervalMs: MINUTE }).start(10).bridge(5, 'DB');
    fleet.core.registry.markProbedApplication('DB');
    fleet.silence(fleet.clients.slice(5)).pass(3 * MINUTE);
    expect(fleet.count(fleet.clients)).toBe(5);
  });

  it('are left out of the expected and the measured renewals, also in Redis', async () => {
    const fleet = new Fleet().bridge(30);
    const { table, preservation, renewalRate, redisPort } = fleet.core;
    expect(table.expectedRenewalsPerMinute).toBe(0);
    fleet.start(10);
    renewalRate.sample();
    const before = renewalRate.lastMinute;
    const outbox = new Outbox(redisPort);
    fleet.pass(MINUTE);
    renewalRate.sample();
    expect([table.expectedRenewalsPerMinute, preservation.renewalThreshold]).toEqual([20, 17]);
    expect(renewalRate.lastMinute - before).toBe(20);
    const time = { fromLocal: (at: number) => at } as RedisTime;
    const sent = await outbox.sendHeartbeats(time, async (leases, renewals) => [leases.length, renewals]);
    expect(sent).toEqual([40, 20]);
  });

  it("are neither held to a limited login's share nor use it up", () => {
    const fleet = new Fleet({ ...LOGINS, maxInstances: 20 }).bridge(4).start(8);
    expect(() => fleet.start(1)).toThrow('only half of the room');
    expect(fleet.bridge(2).core.table.size).toBe(14);
  });

  it('are refused from a client, and accepted from a peer and from storage', () => {
    const { registry, replica, table } = new TestCore();
    const instance = anInstance({ id: idOf(1) });
    expect(() => registry.register(instance)).toThrow(InvalidDocumentError);
    expect(table.size).toBe(0);
    registry.register(instance, EUREKA_PEER);
    const restarted = new TestCore();
    restarted.replica.restore(replica.share(instance.app, instance.id)!, 'storage');
    expect([...table.entries(), ...restarted.table.entries()].map(({ group }) => group.isBridged)).toEqual([
      true,
      true,
    ]);
  });

  it('are replaced by a node whose clock is behind, and keep their drain', () => {
    const { registry } = new TestCore();
    const instance = anInstance({ id: idOf(1), lastDirtyAt: 2000 });
    registry.registerBridged(instance, LOCAL);
    registry.override(instance.app, instance.id, 'OUT_OF_SERVICE');
    registry.registerBridged({ ...instance, port: 9, lastDirtyAt: 1000 }, LOCAL);
    expect(registry.find(instance.app, instance.id)).toMatchObject({
      port: 9,
      lastDirtyAt: 2000,
      status: 'OUT_OF_SERVICE',
    });
  });

  it('stay UP through failure reports, a stream in their name, and a newcomer at their address', () => {
    const fleet = new Fleet().start(3).bridge(3).pass(MINUTE);
    const [open, broken] = fleet.pods.map((pod) => fleet.detector.connect(pod, () => {}, LOCAL, true));
    fleet.pass(1000);
    broken!(false);
    fleet.report(fleet.pods);
    fleet.core.registry.register(anInstance({ app: 'BILLING', hostName: '192.0.2.1' }));
    expect(fleet.pass(9000).count(fleet.pods)).toBe(3);
    open!(false);
    expect(fleet.pass(9000).count(fleet.pods)).toBe(3);
    expect(fleet.core.reports.counts.accepted).toBe(0);
  });

  it('do not displace an instance at their address, in a lane or outside', () => {
    const fleet = new Fleet().start(2);
    const laptop = movedToLane(anInstance({ hostName: 'laptop' }), 'alice');
    fleet.core.registry.register(laptop);
    fleet.pass(5000).bridge(1, 'BILLING', { hostName: 'client-0' });
    fleet.bridge(1, 'BILLING', { hostName: 'laptop' }).pass(9000);
    expect(fleet.count([...fleet.clients, laptop])).toBe(3);
  });

  it("take the calls of a service's last client when that fails its check", () => {
    const fleet = new Fleet().start(1).bridge(1).pass(MINUTE);
    fleet.report(fleet.clients);
    expect(fleet.pass(9000).count(fleet.clients, 'DOWN')).toBe(1);
  });
});
