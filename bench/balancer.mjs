// What a choice costs, and how many calls reach one slow instance of three. Fails when a target is missed.
// Usage: npm run build && node bench/balancer.mjs [--quick]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DiscoveryHttp, LoadBalancer } from 'nest-muster/client';
import { DiscoveryTestingModule } from 'nest-muster/testing';

const quick = process.argv.includes('--quick');
const CHOICES = quick ? 50_000 : 500_000;
const CALLS = quick ? 150 : 3000;
const [FAST_MS, SLOW_MS] = [2, 200];
const [MAX_CHOICE_NS, MAX_SLOW_SHARE] = [1000, 0.05];

async function consumer(strategy, orders) {
  const muster = { loadbalancer: { strategy } };
  class App {}
  Module({ imports: [DiscoveryTestingModule.forRoot({ orders }, { muster })] })(App);
  return NestFactory.createApplicationContext(App, { logger: false });
}

const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(values.length * share)];

async function choiceNs(strategy, size) {
  const instances = Array.from({ length: size }, (_, index) => ({
    uri: `http://orders-${index}.example`,
    metadata: { weight: String(1 + (index % 5)) },
  }));
  const app = await consumer(strategy, instances);
  const balancer = app.get(LoadBalancer);
  // Gives every instance a latency, without which the default strategy would have less to do.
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
  return percentile(rounds, 0.5);
}

async function slowShare(strategy, callers, uris, calls) {
  const app = await consumer(strategy, uris);
  const http = app.get(DiscoveryHttp);
  const latencies = [];
  let [started, slow] = [0, 0];
  const caller = async () => {
    while (started++ < calls) {
      const startedAt = performance.now();
      if ((await (await http.fetch('http://orders/')).json()) === SLOW_MS) slow++;
      latencies.push(performance.now() - startedAt);
    }
  };
  await Promise.all(Array.from({ length: callers }, caller));
  await app.close();
  return {
    share: slow / calls,
    meanMs: latencies.reduce((a, b) => a + b) / calls,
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
  const [uris] = await once(providers, 'message');
  console.log(
    '\n| Strategy | Callers | Calls to the slow one | Mean | p95 |\n| --- | --- | --- | --- | --- |',
  );
  for (const [strategy, callers] of [
    ['peak-ewma', 1],
    ['peak-ewma', 16],
    ['round-robin', 16],
  ]) {
    const { share, meanMs, p95Ms } = await slowShare(strategy, callers, uris, CALLS);
    const figures = [`${(share * 100).toFixed(1)} %`, `${meanMs.toFixed(1)} ms`, `${p95Ms.toFixed(1)} ms`];
    console.log(`| ${strategy} | ${callers} | ${figures.join(' | ')} |`);
    if (strategy === 'peak-ewma' && share >= MAX_SLOW_SHARE)
      misses.push(`${callers} callers favour the slow one`);
  }
} finally {
  providers.kill();
}

for (const miss of misses) console.error(`Missed: ${miss}`);
process.exitCode = misses.length > 0 ? 1 : 0;
