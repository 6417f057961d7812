import { setImmediate as settle } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { TOMBSTONE_RETENTION_MS } from '../registry/tombstones.js';
import { Probe } from './probe.js';

const NAME = ['DB', 'db.example:5432'] as const;

function probed(nodeId = 'a') {
  const core = new TestCore({}, nodeId);
  const state = { address: '192.0.2.1' as string | undefined, logs: [] };
  const check = async () => state.address ?? Promise.reject(new Error('refused'));
  const target = { service: 'db', host: 'db.example', port: 5432, httpPath: undefined, intervalMs: 1000 };
  const log = { log: () => {}, warn: (line) => state.logs.push(line) };
  const probe = new Probe(
    target,
    check,
    core.clock,
    core.running,
    core.table,
    core.leases,
    core.registry,
    log,
  );
  const pass = async (ms: number, each = () => {}) => {
    for (let gone = 0; gone < ms; gone += 100) {
      core.clock.advance(100);
      core.evictor.sweepOnce();
      each();
      probe.step();
      await settle();
    }
  };
  return { core, state, probe, pass, listed: () => core.table.get('DB', 'db.example:5432')?.listed };
}

describe('a probe', () => {
  it('lists its target, bears one failed check, and removes it within three intervals', async () => {
    const { state, pass, listed, core, probe } = probed();
    await pass(100);
    expect(listed()).toMatchObject({
      hostName: 'db.example',
      ipAddr: '192.0.2.1',
      port: 5432,
      vipAddress: 'db',
      status: 'UP',
    });
    state.address = undefined;
    await pass(1000);
    state.address = '192.0.2.1';
    await pass(1000);
    expect(core.table.changes.revision).toBe(1);
    state.address = undefined;
    await pass(2400);
    expect([listed(), probe.lastFailure.reason, state.logs.length]).toEqual([undefined, 'refused', 2]);
    state.address = '192.0.2.2';
    await pass(1000);
    expect(listed().ipAddr).toBe('192.0.2.2');
  });

  it('leaves alone a target that another node reaches, and an override', async () => {
    const { state, pass, listed, core } = probed();
    await pass(100);
    core.registry.override('DB', 'db.example:5432', 'OUT_OF_SERVICE');
    await pass(3000);
    state.address = undefined;
    await pass(10_000, () => core.replica.renew('DB', 'db.example:5432', 1100));
    expect([listed().status, core.table.changes.revision]).toEqual(['OUT_OF_SERVICE', 2]);
  });

  it('that passes is no proof that the fleet can reach the registry', () => {
    const core = new TestCore();
    core.registry.markProbedApplication('DB');
    core.registry.register(anInstance({ app: 'DB', id: 'db' }));
    for (let n = 0; n < 10; n++) core.registry.register(anInstance({ id: `${n}` }));
    for (let minutes = 0; minutes < 30; minutes += 0.5) {
      core.registry.renew('DB', 'db');
      core.pass(30_000);
    }
    expect(core.table.size).toBe(11);
  });
});

describe("an operator's edit of a target", () => {
  async function edited(edit: (registry: TestCore['registry']) => unknown) {
    const node = probed();
    await node.pass(100);
    edit(node.core.registry);
    const statuses: unknown[] = [];
    node.core.table.changes.subscribe(({ after }) => statuses.push(after?.status));
    return { ...node, statuses };
  }
  const drain = (registry) => registry.override(...NAME, 'OUT_OF_SERVICE');
  const weigh = (registry) => registry.editMetadata(...NAME, { weight: '0' });
  const drainAndWeigh = (registry) => {
    drain(registry);
    weigh(registry);
  };

  it.each(['OUT_OF_SERVICE', 'DOWN', 'STARTING'] as const)(
    'to %s outlasts an outage that is longer than a tombstone lives, until it is restored',
    async (status) => {
      const { state, pass, core, listed, statuses } = await edited((it) => it.override(...NAME, status));
      state.address = undefined;
      await pass(5000);
      core.clock.advance(TOMBSTONE_RETENTION_MS);
      core.tombstones.prune();
      await pass(10_000);
      expect([listed().overriddenStatus, core.leases.silentCount]).toEqual([status, 0]);
      state.address = '192.0.2.2';
      await pass(5000);
      expect([statuses, listed().ipAddr]).toEqual([['DOWN', status], '192.0.2.2']);
      core.registry.removeOverride(...NAME);
      await pass(5000);
      expect(statuses).toEqual(['DOWN', status, 'UP']);
    },
  );

  it('that leaves it out while removing an override outlasts a restart too', async () => {
    const { state, pass, statuses } = await edited((registry) => {
      drain(registry);
      registry.removeOverride(...NAME, 'OUT_OF_SERVICE');
    });
    state.address = undefined;
    await pass(5000);
    state.address = '192.0.2.1';
    await pass(2000);
    expect(statuses).toEqual(['DOWN', 'OUT_OF_SERVICE']);
  });

  it('to its metadata outlasts a restart and a change of address', async () => {
    const { state, pass, listed, statuses } = await edited(weigh);
    for (const address of [undefined, '192.0.2.1', '192.0.2.2']) {
      state.address = address;
      await pass(5000);
    }
    expect([statuses, listed().metadata]).toEqual([['DOWN', 'UP', 'UP'], { weight: '0' }]);
  });

  it.each([
    ['restored', (it) => it.removeOverride(...NAME)],
    ['restored with the status UP', (it) => it.removeOverride(...NAME, 'UP')],
    ['overridden to UP', (it) => it.override(...NAME, 'UP')],
  ])('does not keep a dead target UP that is %s', async (_, restore) => {
    for (const [edit, status] of [
      [drain, undefined],
      [drainAndWeigh, 'DOWN'],
    ] as const) {
      const { state, pass, core, listed } = await edited(edit);
      state.address = undefined;
      await pass(5000);
      restore(core.registry);
      await pass(100);
      expect(listed()?.status).toBe(status);
      const { revision } = core.table.changes;
      await pass(5000);
      expect(core.table.changes.revision).toBe(revision);
      state.address = '192.0.2.1';
      await pass(1000);
      expect(listed().status).toBe('UP');
    }
  });

  it.each([
    ['192.0.2.1', 'OUT_OF_SERVICE'],
    [undefined, 'DOWN'],
  ])('outlasts an eviction, when the next check finds %s', async (address, status) => {
    const { state, pass, core, listed } = await edited(drainAndWeigh);
    core.pass(10_000);
    expect(listed()).toBeUndefined();
    state.address = address;
    await pass(5000);
    expect(listed()).toMatchObject({ status, overriddenStatus: 'OUT_OF_SERVICE', metadata: { weight: '0' } });
  });

  it('ends when the operator removes the target', async () => {
    const { pass, core, listed } = await edited(drainAndWeigh);
    core.registry.cancel(...NAME);
    await pass(1000);
    expect([listed().status, listed().metadata]).toEqual(['UP', {}]);
  });

  it('is not undone by a node that lost the target before it heard of the edit', async () => {
    const [a, b] = [probed('a'), probed('b')];
    const exchange = () => {
      a.core.replica.merge(b.core.replica.share(...NAME));
      b.core.replica.merge(a.core.replica.share(...NAME));
    };
    const pass = (ms: number) => Promise.all([a.pass(ms), b.pass(ms)]);
    await pass(100);
    exchange();
    drain(a.core.registry);
    b.state.address = undefined;
    await pass(5000);
    expect(b.listed()).toBeUndefined();
    exchange();
    await pass(1000);
    exchange();
    expect([a.listed().status, b.listed().status]).toEqual(['OUT_OF_SERVICE', 'OUT_OF_SERVICE']);
  });

  it('outlasts a long wait for the node to become ready', async () => {
    const { core, probe, pass, listed } = await edited(weigh);
    for (let second = 0; second < 30; second++) {
      core.clock.advance(1000);
      probe.wait();
      core.evictor.sweepOnce(false);
    }
    await pass(1000);
    expect(listed().metadata).toEqual({ weight: '0' });
  });
});
