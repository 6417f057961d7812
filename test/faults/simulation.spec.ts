import { describe, expect, it } from '@jest/globals';
import { anInstance } from '../support/instances.js';
import { seededRandom } from '../support/seeded-random.js';
import { Network } from '../support/simulation/network.js';
import { PARTITIONS } from '../support/simulation/partitions.js';
import { simulate } from '../support/simulation/simulate.js';
import { playSuspicion } from '../support/simulation/suspicion.js';

// Set SEED=123 in the environment to replay one random seed, or SEED=1 SEEDS=20000 to run 20,000 seeds starting at 1.
const { SEED, SEEDS = SEED ? 1 : 500 } = process.env;

describe('a simulated cluster', () => {
  it(
    `agrees after healing, in ${SEEDS} seeds`,
    async () => expect(await simulate(Number(SEED ?? 1), Number(SEEDS))).toEqual([]),
    60_000 + 1000 * Number(SEEDS),
  );

  it('disagrees when repair is switched off', async () => {
    expect((await simulate(1, 20, 'repair')).join()).toContain('the nodes disagree');
  });

  it('lists cancelled instances when tombstones are switched off', async () => {
    expect((await simulate(1, 30, 'tombstones')).join()).toContain('has been cancelled but is listed');
  });

  it('lets a suspicion beat a later sign of life when refutation is switched off', async () => {
    expect((await simulate(220, 60, 'refutation')).join()).toContain(
      'although it knows of a later sign of life',
    );
  });

  it.each(Object.entries(PARTITIONS))(
    '%s, in 25 seeds',
    async (_, play) => {
      const failures = [];
      for (let seed = 1; seed <= 25; seed++)
        await play(seed).catch((error) => failures.push(`seed ${seed}: ${error.message}`));
      expect(failures).toEqual([]);
    },
    120_000,
  );

  it('delists a frozen instance and no other, whatever callers report, in 100 seeds', async () => {
    const failures = [];
    for (let seed = 1; seed <= 100; seed++)
      await playSuspicion(seed).catch((error) => failures.push(`seed ${seed}: ${error.message}`));
    expect(failures).toEqual([]);
    await expect(playSuspicion(1, { answers: false })).rejects.toThrow('everywhere');
  }, 120_000);

  it('ramps to 10,000 instances with one slow peer, with bounded queues and no eviction', async () => {
    const network = new Network(seededRandom(1));
    const { timeline } = network;
    const rules = { enableSelfPreservation: false, maxElementsInPeerReplicationPool: 2000 };
    const nodes = [...'abc'].map((name) => network.add(name, [...'abc'], rules));
    let evictions = 0;
    let longestQueue = 0;
    for (const node of nodes) {
      node.start();
      node.core.table.changes.subscribe(({ cause }) => {
        if (cause === 'expire') evictions++;
      });
    }
    await timeline.pass(5000);
    network.delayMs = (from, to) => (from === 'c' || to === 'c' ? 1000 : 1);
    for (let n = 0; n < 10_000; n++) {
      const { registry } = nodes[n % 3]!.core;
      const instance = anInstance({ id: `i${n}`, renewalIntervalMs: 10_000, leaseDurationMs: 30_000 });
      timeline.after(n, () => registry.register(instance));
      timeline.every(10_000, () => registry.renew(instance.app, instance.id), 10_000 + n);
    }
    const queues = () => nodes.flatMap(({ mesh }) => mesh.states().map(({ queued }) => queued));
    timeline.every(250, () => {
      longestQueue = Math.max(longestQueue, ...queues());
    });
    await timeline.pass(50_000);
    network.delayMs = () => 1;
    await timeline.pass(5000);

    expect([evictions, ...nodes.map(({ core }) => core.table.size)]).toEqual([0, 10_000, 10_000, 10_000]);
    expect(longestQueue).toBeLessThanOrEqual(2000);
    expect(Math.max(...queues())).toBeLessThan(250);
  }, 120_000);
});
