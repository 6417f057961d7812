// Measures the throughput, latency and memory of one standalone server with growing numbers of instances.
// Usage: node bench/scale.mjs [size ...], after a build.
import assert from 'node:assert/strict';
import { Driver } from './support/driver.mjs';
import { startMuster } from './support/servers.mjs';
import { figure, median, progress, table } from './support/stats.mjs';
import { rateOf } from './support/wrk.mjs';

const SECONDS = 3;
/** The monitoring and dashboard routes. They are requested only so that the longest event loop stall includes them. */
const OPERATORS_READS = [
  '/actuator/prometheus',
  '/eureka/muster/dashboard/overview',
  '/eureka/muster/dashboard/fleet',
];
const given = process.argv.slice(2).map(Number);
const sizes = given.length > 0 ? given : [1000, 10_000, 100_000, 1_000_000];
assert.ok(
  sizes.every((size) => Number.isInteger(size) && size > 0),
  'Usage: node bench/scale.mjs [size ...]',
);

async function measure(size) {
  progress(`registering ${figure(size)} instances`);
  const server = await startMuster({ probe: true });
  const driver = new Driver(server.origin);
  await server.stallMs();
  await driver.register(0, size);
  const began = performance.now();
  await driver.fetchAll();
  const coldMs = performance.now() - began;
  const listMb = (await driver.verify(size)).length / 2 ** 20;
  const fetches = [];
  for (const n of [1, 2, 3]) fetches.push(await driver.fetchAfterWrite(n % size));
  for (const path of OPERATORS_READS) await driver.send({ method: 'GET', path });
  const residentMb = server.residentMb();

  const rates = [];
  for (const workload of ['heartbeats', 'registrations']) {
    progress(workload);
    await rateOf(server.origin, workload, size, 1);
    rates.push(await rateOf(server.origin, workload, size, SECONDS));
  }
  const row = [
    size,
    ...rates,
    listMb,
    coldMs,
    median(fetches),
    residentMb,
    server.peakMb(),
    await server.stallMs(),
  ];
  await driver.close();
  await server.stop();
  return row.map(figure);
}

const columns = [];
for (const size of sizes) columns.push(await measure(size));
const labels = [
  'Instances',
  'Heartbeats/s',
  'Registrations/s',
  'Gzipped full list (MB)',
  'First full fetch (ms)',
  'Full fetch after a write (ms)',
  'Resident memory once loaded (MB)',
  'Peak resident memory (MB)',
  'Longest event loop stall (ms)',
];
console.log(table(labels.map((label, row) => [label, ...columns.map((column) => column[row])])));
