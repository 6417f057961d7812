// Measures what saving to disk, the metrics and the dashboard cost with a given number of instances.
// Usage: node bench/storage.mjs [instances] [--from-file]
// With --from-file the saved state is written directly, and registration is not measured.
import assert from 'node:assert/strict';
import { appendFileSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { instanceFromJson } from '#protocol';
import { encodeLine, headerOf, REGISTRY_FORMAT } from '#registry-server/storage/line-format';
import { Driver } from './support/driver.mjs';
import { fleetInstance } from './support/fleet.mjs';
import { scratch, startMuster } from './support/servers.mjs';
import { figure, median, progress, table } from './support/stats.mjs';

const size = Number(process.argv[2] ?? 100_000);
const WARM_UP = 3000;
const fromFile = process.argv.includes('--from-file');
const dir = join(scratch, 'state');
const logs = () => readdirSync(dir).filter((name) => name.endsWith('.log'));
const rows = [[`${figure(size)} instances`, 'Result', 'Longest stall']];

async function start(storage) {
  const args = [`--muster.storage.dir=${dir}`, `--muster.storage.enabled=${storage}`];
  const server = await startMuster({ args, probe: true, nodeArgs: ['--max-old-space-size=8192'] });
  const driver = new Driver(server.origin);
  const measure = async (name, work) => {
    progress(name);
    await server.stallMs();
    await sleep(20);
    const result = await work();
    await sleep(20);
    rows.push([name, result, `${figure(await server.stallMs())} ms`]);
  };
  const stop = async (signal) => {
    await driver.close();
    return server.stop(signal);
  };
  return { server, driver, measure, stop };
}

async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

async function medianOf(count, work) {
  const samples = [];
  for (let n = 0; n < count; n++) samples.push(await timed(() => work(n)));
  return `${figure(median(samples))} ms`;
}

function override(driver, n) {
  const { app, instanceId } = fleetInstance(n % size);
  return driver.send({
    method: 'PUT',
    path: `/eureka/apps/${app}/${instanceId}/status?value=OUT_OF_SERVICE`,
  });
}

function writeState() {
  mkdirSync(dir);
  let text = headerOf(REGISTRY_FORMAT);
  for (let n = 0; n < size; n++) {
    const instance = instanceFromJson(fleetInstance(n), 0);
    const { app, id, status: baseStatus, lastDirtyAt: at } = instance;
    text += encodeLine({
      record: { app, id, instance, baseStatus, reportedAt: at, version: { rank: at, at, node: 'bench' } },
    });
    if (n % 200 > 0 && n < size - 1) continue;
    appendFileSync(join(dir, 'registry-000001.log'), text);
    text = '';
  }
}

if (fromFile) writeState();
for (const storage of fromFile ? [] : [false, true]) {
  const { server, driver, measure, stop } = await start(storage);
  await driver.register(0, WARM_UP);
  await measure(`Register all, storage ${storage ? 'on' : 'off'}`, async () => {
    const ms = await timed(() => driver.register(WARM_UP, size));
    return `${figure((1000 * (size - WARM_UP)) / ms)}/s, ${figure(server.residentMb())} MB resident`;
  });
  await stop('SIGTERM');
}

// An incomplete last line marks the file as damaged, which makes the next start copy the whole registry into a new file.
const [torn] = logs();
const megabytes = logs().reduce((sum, name) => sum + statSync(join(dir, name)).size / 2 ** 20, 0);
appendFileSync(join(dir, torn), 'torn');
const { server, driver, measure, stop } = await start(true);
const get = async (path) => Buffer.concat(await driver.send({ method: 'GET', path })).toString();
rows.push([
  'Restart, until lists are served',
  `${figure(server.startMs / 1000)} s for ${figure(megabytes)} MB`,
  '',
]);
await measure('Rewrite of the file, under overrides', async () => {
  const samples = [];
  while (logs().includes(torn)) samples.push(await timed(() => override(driver, samples.length)));
  return samples.length > 0 ? `${figure(median(samples))} ms an override` : 'over too soon to measure';
});
await measure('Override, synced', () => medianOf(50, (n) => override(driver, n)));
await measure('Metrics, first scrape included', () => medianOf(9, () => get('/actuator/prometheus')));
const found = async (query) =>
  JSON.parse(await get(`/eureka/muster/dashboard/fleet?${query}`)).instances.total;
await measure('Dashboard page', () => medianOf(9, async (n) => assert.equal(await found(`page=${n}`), size)));
await measure('Dashboard search that reads every instance', () =>
  medianOf(3, async () => assert.equal(await found('q=nothing-has-this'), 0)),
);
await stop();
console.log(table(rows));
