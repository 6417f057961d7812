import { setImmediate as settle } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { Probe } from './probe.js';

function probed() {
  const core = new TestCore();
  const state = { address: '192.0.2.1' as string | undefined, logs: [] };
  const check = async () => state.address ?? Promise.reject(new Error('refused'));
  const target = { service: 'db', host: 'db.example', port: 5432, httpPath: undefined, intervalMs: 1000 };
  const probe = new Probe(target, check, core, { log: () => {}, warn: (line) => state.logs.push(line) });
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
    core.table.probedApps.add('DB');
    core.registry.register(anInstance({ app: 'DB', id: 'db' }));
    for (let n = 0; n < 10; n++) core.registry.register(anInstance({ id: `${n}` }));
    for (let minutes = 0; minutes < 30; minutes += 0.5) {
      core.registry.renew('DB', 'db');
      core.pass(30_000);
    }
    expect(core.table.size).toBe(11);
  });
});
