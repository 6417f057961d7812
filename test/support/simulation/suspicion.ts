import assert from 'node:assert/strict';
import { LOCAL } from '#registry-server/registry/registry';
import { anInstance } from '../instances.js';
import { seededRandom } from '../seeded-random.js';
import { Network } from './network.js';

const APP = 'FLEET';

/**
 * Checks that false reports cannot take a live instance out of service. In a ring, chain or full mesh of nodes with
 * skewed clocks, a client keeps reporting every instance as unreachable, while one instance freezes for ten seconds
 * and another pauses for one. Each instance sends its heartbeats to a random node, which need not hold its watch
 * stream, as clients of an earlier release do.
 */
export async function playSuspicion(seed: number, { answers = true } = {}) {
  const random = seededRandom(seed);
  const pick = <T>(choices: readonly T[]) => choices[Math.floor(random() * choices.length)];
  const network = new Network(random);
  const { timeline } = network;
  const names = [...'abcd'.slice(0, pick([2, 3, 4]))];
  const shape = pick(['mesh', 'ring', 'chain']);
  const nodes = names.map((name, n) => {
    const next = names[shape === 'ring' ? (n + 1) % names.length : n + 1];
    const node = network.add(name, shape === 'mesh' ? names : next ? [next] : []);
    node.skewMs = Math.round((random() - 0.5) * 3_600_000);
    return node;
  });
  network.repeatRate = pick([0, 0.2]);
  for (const node of nodes) node.start();
  await timeline.pass(6000);

  const ids = ['frozen', 'pausing', 'b', 'c', 'd'];
  for (const id of ids) pick(nodes).core.registry.register(anInstance({ app: APP, id, hostName: id }));
  await timeline.pass(3000);
  const stoppedUntil = Object.fromEntries(ids.map((id) => [id, 0]));
  for (const id of ids) {
    const { registry } = pick(nodes).core;
    const answer = () =>
      timeline.after(Math.max(1, stoppedUntil[id] - timeline.now), () => {
        if (answers) registry.renew(APP, id);
      });
    pick(nodes).detector.connect({ app: APP, id }, answer, LOCAL);
  }
  const delisted = new Set<string>();
  for (const { core } of nodes)
    core.table.changes.subscribe(({ after }) => {
      if (after?.status === 'DOWN') delisted.add(after.id);
    });
  const statuses = () => nodes.map(({ core }) => core.table.get(APP, 'frozen').listed.status);
  let isHostile = true;
  timeline.every(200, () => {
    if (isHostile) pick(nodes).core.reports.take(ids.map((id) => ({ app: APP, id })));
  });

  await timeline.pass(2000 + 25 * Math.floor(random() * 80));
  stoppedUntil.frozen = timeline.now + 10_000;
  stoppedUntil.pausing = timeline.now + 1000;
  await timeline.pass(7000);
  assert.deepEqual(new Set(statuses()), new Set(['DOWN']), 'the frozen instance is not DOWN everywhere');
  await timeline.pass(5000);
  assert.deepEqual(new Set(statuses()), new Set(['UP']), 'the thawed instance is not UP everywhere');
  assert.deepEqual([...delisted], ['frozen'], 'a report has delisted an instance that answers');

  isHostile = false;
  await timeline.pass(4000);
  const reports = () => nodes.map(({ core }) => core.reports.counts.accepted);
  const settled = reports();
  await timeline.pass(4000);
  assert.deepEqual(reports(), settled, 'reports go round for ever');
}
