// Measures how long a Nest app's event loop is blocked while its client reads a large registry, by poll and by stream.
// Usage: node bench/client-read.mjs [instances], after a build.
// To measure another build of the client, set BENCH_CLIENT to the path of that build's client entry point.
import 'reflect-metadata';
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { NestFactory } from '@nestjs/core';
import { Driver } from './support/driver.mjs';
import { startMuster } from './support/servers.mjs';
import { figure, median, table } from './support/stats.mjs';

const RUNS = 3;
/** The client settings to compare. With each, the client reads the whole list twice, and the second replaces the first. */
const WAYS = {
  Poll: { 'muster.client.push': false, 'eureka.client.disable-delta': true },
  'Poll, then stream': {},
};

async function read(url, way) {
  const { DiscoveryClient, DiscoveryClientModule } = await import(
    process.env.BENCH_CLIENT ?? 'nest-muster/client'
  );
  const client = { serviceUrl: { defaultZone: url }, registerWithEureka: false };
  const options = {
    eureka: { client: { ...client, registryFetchIntervalSeconds: way === 'Poll' ? 4 : 30 } },
    'muster.client.startup-wait': 0,
    ...WAYS[way],
  };
  const host = { module: class Caller {}, imports: [DiscoveryClientModule.forRoot(options)] };
  const app = await NestFactory.createApplicationContext(host, { logger: false });
  const discovery = app.get(DiscoveryClient);
  const delays = monitorEventLoopDelay({ resolution: 1 });
  const began = performance.now();
  const readAt = [];
  discovery.events$.subscribe(({ type }) => {
    if (type === 'cache-refreshed') readAt.push(performance.now());
  });
  delays.enable();
  // If the stream catches up before the first poll ends, no second list comes, so the wait ends 10 s after the first.
  while (readAt.length < 2 && !(performance.now() - readAt[0] > 10_000)) await sleep(50);
  assert.ok(discovery.getServices().length > 0);
  console.log(JSON.stringify([readAt[0] - began, delays.max / 1e6, process.resourceUsage().maxRSS / 1024]));
  process.exit();
}

if (process.argv[2] === 'read') await read(...process.argv.slice(3));

const size = Number(process.argv[2] ?? 100_000);
const server = await startMuster({ args: ['--muster.storage.enabled=false'] });
const driver = new Driver(server.origin);
await driver.register(0, size);
await driver.fetchAll();
const rows = [
  [
    `${figure(size)} instances`,
    'First list (ms)',
    'Longest stall (ms)',
    'In the worst run',
    'Peak memory (MB)',
  ],
];
for (const way of Object.keys(WAYS)) {
  const args = [process.argv[1], 'read', `${server.origin}/eureka/`, way];
  const runs = [];
  while (runs.length < RUNS) {
    const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 120_000 });
    runs.push(JSON.parse(stdout));
  }
  const [lists, stalls, peaks] = runs[0].map((_, column) => runs.map((run) => run[column]));
  rows.push([way, ...[median(lists), median(stalls), Math.max(...stalls), median(peaks)].map(figure)]);
}
console.log(table(rows));
process.exit();
