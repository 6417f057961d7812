// Measures the Kubernetes bridge with a real API server: the time from an endpoint's change until a Nest caller has
// it, and what a node spends on a small Service, on that Service among many that have no label, and on all of them.
// Usage: node bench/kubernetes.mjs [--services 200] [--pods 100] [--rounds 300] [--idle 30] [--churn 50], after
// `npm run build` and `.ci/install-tools`. `--idle` is in seconds, and `--churn` in writes a second.
import 'reflect-metadata';
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClient, DiscoveryClientModule } from 'nest-muster/client';
import { filter, firstValueFrom, timeout } from 'rxjs';
import { Driver } from './support/driver.mjs';
import { freePort, startMuster } from './support/servers.mjs';
import { figure, median, percentile, progress, table } from './support/stats.mjs';

const DEFAULTS = { services: 200, pods: 100, rounds: 300, idle: 30, churn: 50 };
const MAX_PODS = 500;
const SMALL_PODS = 10;
const WARM_UP_ROUNDS = 10;
const PATIENCE_MS = 120_000;

const flags = Object.entries(DEFAULTS).map(([name, value]) => [
  name,
  { type: 'string', default: `${value}` },
]);
const { values } = parseArgs({ options: Object.fromEntries(flags) });
const [SERVICES, PODS, ROUNDS, IDLE_S, CHURN] = Object.keys(DEFAULTS).map((name) => {
  assert.match(values[name], /^[1-9]\d*$/, `--${name} must be a whole number above 0`);
  return Number(values[name]);
});
assert.ok(PODS <= MAX_PODS, `--pods must be at most ${MAX_PODS}`);

// The nodes and callers must not take this machine for a pod, even if it is one.
delete process.env.KUBERNETES_SERVICE_HOST;
const { BRIDGE_ARGS, churn, plane, Workload } = await import('./kubernetes/cluster.mjs');

const delays = [['Change to the caller (ms)', 'From', 'Median', '99th percentile', 'Longest']];
const costs = [
  ['Node', 'Start to all listed (s)', 'Memory (MB)', 'Idle processor (ms/s)', 'API connections'],
];
const notes = [];

async function instancesOn({ origin }) {
  const metrics = await (await fetch(`${origin}/actuator/prometheus`)).text();
  return Number(/^muster_instances\{status="UP"\} (\d+)$/m.exec(metrics)?.[1] ?? 0);
}

/** Starts a node with the bridge on, and resolves when it lists `count` instances. */
async function startBridge(count, { args = [], port, probe } = {}) {
  const began = performance.now();
  const node = await startMuster({ args: [...BRIDGE_ARGS, ...args], port, probe });
  await node.stallMs();
  while ((await instancesOn(node)) !== count) {
    assert.ok(performance.now() - began < PATIENCE_MS, `The node never listed ${count} instances`);
    await sleep(100);
  }
  return { ...node, listedMs: performance.now() - began };
}

function processorMs(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) * 10;
}

/** Returns what a file descriptor refers to, or `undefined` if it has been closed since it was listed. */
function targetOf(pid, fd) {
  try {
    return readlinkSync(`/proc/${pid}/fd/${fd}`);
  } catch {
    return undefined;
  }
}

function apiConnections(pid) {
  const files = new Set(readdirSync(`/proc/${pid}/fd`).map((fd) => targetOf(pid, fd)));
  const sockets = readFileSync(`/proc/${pid}/net/tcp`, 'utf8').trim().split('\n').slice(1);
  const isToApi = (row) => Number.parseInt(row[2].split(':')[1], 16) === plane.port;
  const rows = sockets.map((line) => line.trim().split(/ +/));
  return rows.filter((row) => isToApi(row) && files.has(`socket:[${row[9]}]`)).length;
}

/** Leaves a node alone for a while, and adds its row. The default of 30 s has one renewal of the bridged leases. */
async function measureCost(title, node) {
  await sleep(2000);
  const before = processorMs(node.pid);
  await sleep(IDLE_S * 1000);
  const busy = (processorMs(node.pid) - before) / IDLE_S;
  const listed = node.listedMs === undefined ? '' : figure(node.listedMs / 1000);
  costs.push([title, listed, figure(node.residentMb()), figure(busy), `${apiConnections(node.pid)}`]);
}

function startCaller({ origin }) {
  const client = { serviceUrl: { defaultZone: `${origin}/eureka/` }, registerWithEureka: false };
  const host = { module: class Caller {}, imports: [DiscoveryClientModule.forRoot({ eureka: { client } })] };
  return NestFactory.createApplicationContext(host, { logger: false });
}

/**
 * Makes an endpoint leave and return, with a Nest caller on each node. A change has arrived when the last caller's
 * `watch` has emitted it. It is timed from the start of the write, and from its event on a plain watch of the API server.
 */
async function measureDelay(title, nodes, workload) {
  progress(title);
  const callers = await Promise.all(nodes.map(startCaller));
  const events = await workload.watch();
  const [fromWrite, fromEvent] = [[], []];
  for (
    let round = -WARM_UP_ROUNDS;
    round < ROUNDS || workload.readyCount < workload.endpoints.length;
    round++
  ) {
    await sleep(20);
    const began = performance.now();
    const written = workload.toggle();
    const hasChange = filter((instances) => instances.length === workload.readyCount);
    const arrivals = callers.map((caller) =>
      firstValueFrom(caller.get(DiscoveryClient).watch(workload.name).pipe(hasChange, timeout(PATIENCE_MS))),
    );
    const [arrivedAt, eventAt] = await Promise.all([
      Promise.all(arrivals).then(() => performance.now()),
      once(events, 'line').then(() => performance.now()),
      written,
    ]);
    if (round < 0) continue;
    fromWrite.push(arrivedAt - began);
    fromEvent.push(arrivedAt - eventAt);
  }
  const figures = (samples) =>
    [median(samples), percentile(samples, 0.99), percentile(samples, 1)].map(figure);
  delays.push([title, 'the event', ...figures(fromEvent)], ['', 'the write', ...figures(fromWrite)]);
  events.close();
  await Promise.all(callers.map((caller) => caller.close()));
}

async function measureSmall(small) {
  const [node, off] = [await startBridge(SMALL_PODS), await startMuster()];
  await Promise.all([measureCost('Bridge off', off), measureCost(`${SMALL_PODS} endpoints`, node)]);
  await off.stop();
  await measureDelay('One node', [node], small);
  await node.stop();

  const ports = [await freePort(), await freePort(), await freePort()];
  const args = [
    `--eureka.client.service-url.defaultZone=${ports.map((port) => `http://127.0.0.1:${port}/eureka/`)}`,
    '--eureka.client.register-with-eureka=false',
    '--muster.cluster.start-wait=200ms',
  ];
  const peers = await Promise.all(ports.map((port) => startBridge(SMALL_PODS, { args, port })));
  await sleep(3000);
  await measureDelay('Three peers, the last of three callers', peers, small);
  await Promise.all(peers.map((peer) => peer.stop()));
}

async function measureAmong(small, crowd) {
  const title = `${SMALL_PODS} endpoints among ${figure(SERVICES * PODS)} without the label`;
  const node = await startBridge(SMALL_PODS);
  const stopChurn = churn(crowd, CHURN);
  await measureCost(title, node);
  await measureDelay(title, [node], small);
  notes.push(`The pods and slices without the label had ${figure(await stopChurn())} writes a second.`);
  await node.stop();
}

async function measureLarge(small, crowd) {
  const title = `${figure(SERVICES * PODS)} endpoints`;
  progress(`Listing ${title}`);
  for (const workload of crowd) {
    if (workload.readyCount < PODS) await workload.toggle();
    await workload.label();
  }
  const count = SERVICES * PODS + small.readyCount;
  // The probe for stalls has a timer that would count as idle work, so it runs in a node of its own.
  const probed = await startBridge(count, { probe: true });
  notes.push(`Longest stall of the event loop while listing ${title}: ${figure(await probed.stallMs())} ms.`);
  await probed.stop();

  const ordinary = await startMuster();
  await new Driver(ordinary.origin).register(0, SERVICES * PODS);
  const node = await startBridge(count);
  await Promise.all([
    measureCost(`${title} in ${SERVICES} Services`, node),
    measureCost(`Bridge off, ${figure(SERVICES * PODS)} registrations with no heartbeats`, ordinary),
  ]);
  notes.push(`Peak memory with ${title}: ${figure(node.peakMb())} MB.`);
  await ordinary.stop();
  await measureDelay(title, [node], crowd[0]);
}

const small = await Workload.create('orders', SMALL_PODS);
await small.label();
await measureSmall(small);

progress(`Making ${SERVICES} Services of ${PODS} pods`);
const crowd = [];
for (let n = 0; n < SERVICES; n++) crowd.push(await Workload.create(`service-${n}`, PODS));
await measureAmong(small, crowd);
await measureLarge(small, crowd);

console.log(`${table(delays)}\n\n${table(costs)}\n\n${notes.join('\n')}`);
process.exit();
