// Measures the client's memory, and its time to apply a whole list or a delta, for registries of several sizes.
// Usage: node --expose-gc bench/client-delta.mjs, after a build.
import assert from 'node:assert/strict';
import { LocalRegistry } from '#eureka-client/discovery/local-registry';
import { SystemClock } from '#common/clock';
import { decodeApplications } from '#protocol';
import { fleetHash, fleetInstance, scattered } from './support/fleet.mjs';
import { figure, median, table } from './support/stats.mjs';

const FLEETS = [1000, 10_000, 100_000];
const DELTAS = [10, 1000];
const ROUNDS = 41;

function documentOf(count, instanceOf) {
  const apps = new Map();
  for (let turn = 0; turn < count; turn++) {
    const instance = { ...instanceOf(turn), actionType: 'ADDED' };
    if (!apps.has(instance.app)) apps.set(instance.app, { name: instance.app, instance: [] });
    apps.get(instance.app).instance.push(instance);
  }
  return JSON.stringify({ applications: { application: [...apps.values()] } });
}

/** Returns the milliseconds needed to decode a list document and to run `take` on its instances. */
async function timeOf(text, take) {
  const began = performance.now();
  await take(decodeApplications(text, 'json').applications.flatMap(({ instances }) => instances));
  return performance.now() - began;
}

function heapMb() {
  globalThis.gc();
  return process.memoryUsage().heapUsed / 2 ** 20;
}

const fill = (local, size) =>
  timeOf(documentOf(size, fleetInstance), (instances) => local.replace(instances));

async function deltaMs(local, size, count) {
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    const changed = (turn) =>
      fleetInstance(scattered(round * count + turn, size), { round: `${count}-${round}` });
    rounds.push(await timeOf(documentOf(count, changed), (instances) => local.apply(instances)));
  }
  return median(rounds);
}

async function measure(size) {
  const before = heapMb();
  const local = new LocalRegistry(new SystemClock(), { onlyUp: true });
  const fullMs = await fill(local, size);
  const heldMb = heapMb() - before;
  const deltas = [];
  for (const count of DELTAS) deltas.push(await deltaMs(local, size, count));
  assert.deepEqual([local.size, local.hash], [size, fleetHash(size)]);
  return [size, heldMb, fullMs, ...deltas].map(figure);
}

assert.ok(globalThis.gc, 'Start it with node --expose-gc');
// This first pass is not reported. It only lets the JIT compiler warm up.
await measure(FLEETS[0]);
const rows = [];
for (const size of FLEETS) rows.push(await measure(size));
console.log(
  table([
    ['Instances', 'Heap (MB)', 'Full list (ms)', ...DELTAS.map((n) => `Delta of ${figure(n)} (ms)`)],
    ...rows,
  ]),
);
