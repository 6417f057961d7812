// Measures how long the load balancer takes to choose an instance, and what share of calls reaches the slow one of
// three instances. It exits with an error if either misses its target.
// Usage: npm run build && node bench/balancer.mjs
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClientModule, DiscoveryHttp, LoadBalancer } from 'nest-muster/client';
import { ClientParts } from '#eureka-client/client-parts';
import { instanceFromJson } from '#protocol';
import { fleetInstance } from './support/fleet.mjs';
import { median, percentile } from './support/stats.mjs';

const CHOICES = 500_000;
const CALLS = 3000;
const FAST_MS = 2;
const SLOW_MS = 200;
const MAX_CHOICE_NS = 1000;
const MAX_SLOW_SHARE = 0.05;

/**
 * Starts an app with the real discovery client. Its copy of the registry is filled in directly, so no registry is
 * needed.
 */
async function consumer(strategy, ports) {
  const options = { eureka: { client: { enabled: false } }, muster: { loadbalancer: { strategy } } };
  const module = { module: class App {}, imports: [DiscoveryClientModule.forRoot(options)] };
  const app = await NestFactory.createApplicationContext(module, { logger: false });
  const instances = ports.map((port, n) => ({
    ...fleetInstance(n, { weight: String(1 + (n % 5)) }),
    app: 'ORDERS',
    vipAddress: 'orders',
    status: 'UP',
    hostName: '127.0.0.1',
    port: { $: port, '@enabled': 'true' },
  }));
  app.get(ClientParts).local.replace(instances.map((instance) => instanceFromJson(instance, Date.now())));
  return app;
}

async function choiceNs(strategy, size) {
  // These instances are only chosen and never called, so nothing needs to listen on their port.
  const app = await consumer(strategy, Array(size).fill(80));
  const balancer = app.get(LoadBalancer);
  // Each instance is given a measured latency first. Without one, the default strategy would skip part of its work.
  for (let call = 0; call < size * 4; call++)
    balancer.track('orders', balancer.choose('orders'))('succeeded');
  const rounds = Array.from({ length: 7 }, () => {
    let ports = 0;
    const startedAt = performance.now();
    for (let choice = 0; choice < CHOICES; choice++) ports += balancer.choose('orders').port;
    if (ports !== CHOICES * 80) throw new Error('A choice gave no instance.');
    return ((performance.now() - startedAt) * 1e6) / CHOICES;
  });
  await app.close();
  return median(rounds);
}

async function slowShare(strategy, callers, ports) {
  const app = await consumer(strategy, ports);
  const http = app.get(DiscoveryHttp);
  const latencies = [];
  let started = 0;
  let slow = 0;
  const caller = async () => {
    while (started++ < CALLS) {
      const startedAt = performance.now();
      if ((await (await http.fetch('http://orders/')).json()) === SLOW_MS) slow++;
      latencies.push(performance.now() - startedAt);
    }
  };
  await Promise.all(Array.from({ length: callers }, caller));
  await app.close();
  return {
    share: slow / CALLS,
    meanMs: latencies.reduce((a, b) => a + b) / CALLS,
    p95Ms: percentile(latencies, 0.95),
  };
}

const misses = [];

console.log('| Strategy | 10 instances | 1,000 instances |\n| --- | --- | --- |');
for (const strategy of ['peak-ewma', 'round-robin', 'random', 'weighted']) {
  const costs = [await choiceNs(strategy, 10), await choiceNs(strategy, 1000)];
  console.log(`| ${strategy} | ${costs.map((ns) => `${ns.toFixed(0)} ns`).join(' | ')} |`);
  if (Math.max(...costs) >= MAX_CHOICE_NS) misses.push(`${strategy} takes ${MAX_CHOICE_NS} ns or more`);
}

const providers = fork(new URL('support/delayed-providers.mjs', import.meta.url), [
  FAST_MS,
  FAST_MS,
  SLOW_MS,
]);
try {
  const [ports] = await once(providers, 'message');
  console.log(
    '\n| Strategy | Callers | Calls to the slow one | Mean | p95 |\n| --- | --- | --- | --- | --- |',
  );
  for (const [strategy, callers] of [
    ['peak-ewma', 1],
    ['peak-ewma', 16],
    ['round-robin', 16],
  ]) {
    const { share, meanMs, p95Ms } = await slowShare(strategy, callers, ports);
    const figures = [`${(share * 100).toFixed(1)} %`, `${meanMs.toFixed(1)} ms`, `${p95Ms.toFixed(1)} ms`];
    console.log(`| ${strategy} | ${callers} | ${figures.join(' | ')} |`);
    if (strategy === 'peak-ewma' && share >= MAX_SLOW_SHARE)
      misses.push(`too many calls of ${callers} callers reach the slow one`);
  }
} finally {
  providers.kill();
}

for (const miss of misses) console.error(`Missed: ${miss}`);
process.exitCode = misses.length > 0 ? 1 : 0;
