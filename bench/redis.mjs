// Measures registry nodes that are joined through Redis: how soon a change reaches another node, what a heartbeat costs
// compared with nodes that are joined as peers, and how much memory and time a large number of instances needs.
// Needs redis-server, and Linux for /proc.
// Usage: node bench/redis.mjs [latency | heartbeats [nodes...] | fleet [instances]], after `npm run build`.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { Driver } from './support/driver.mjs';
import { fleetInstance, heartbeatOf, registrationOf, scattered } from './support/fleet.mjs';
import { freePort, scratch, spawnOwned, startMuster } from './support/servers.mjs';
import { figure, median, percentile, progress, table } from './support/stats.mjs';

const TARGET_MS = 20;
const CHANGES = 500;
const INSTANCES = 4000;
const BEATS_PER_SECOND = 4000;
const WARM_UP_BEATS_PER_NODE = 5000;
const MEASURED_SECONDS = 5;
const PATIENCE_MS = 600_000;
const NO_STORAGE = '--muster.storage.enabled=false';

async function until(what, isSo) {
  for (const deadline = performance.now() + PATIENCE_MS; !(await isSo()); await sleep(100))
    assert.ok(performance.now() < deadline, `Gave up waiting until ${what}`);
}

async function startRedis() {
  const port = await freePort();
  const args = ['--port', port, '--bind', '127.0.0.1', '--save', '', '--dir', scratch];
  const child = spawnOwned('redis-server', args, { stdio: 'ignore' });
  const client = new Redis(port, '127.0.0.1').on('error', () => {});
  await client.ping();
  return {
    client,
    pid: child.pid,
    args: [
      NO_STORAGE,
      `--muster.cluster.redis.url=redis://127.0.0.1:${port}`,
      '--muster.cluster.start-wait=0',
    ],
    read: async (pattern) => Number(pattern.exec(await client.info('everything'))?.[1] ?? 0),
    stop() {
      client.disconnect();
      child.kill('SIGKILL');
    },
  };
}

/** Starts `count` registry nodes. They are joined through `redis` if it is given, and otherwise as peers. */
async function startNodes(count, redis) {
  const ports = [];
  while (ports.length < count) ports.push(await freePort());
  const urls = ports.map((port) => `http://127.0.0.1:${port}/eureka/`);
  const asPeers = [
    `--eureka.client.service-url.defaultZone=${urls}`,
    '--eureka.client.register-with-eureka=false',
  ];
  const args = redis?.args ?? [NO_STORAGE, ...asPeers];
  const nodes = await Promise.all(
    ports.map((port) => startMuster({ port, args, path: '/actuator/health/readiness' })),
  );
  return nodes.map((node) => ({ ...node, driver: new Driver(node.origin, 8) }));
}

const stopNodes = (nodes) => Promise.all(nodes.flatMap((node) => [node.driver.close(), node.stop()]));

async function agree(nodes, size) {
  for (const { origin } of nodes) {
    await until('the nodes agree', async () => {
      const metrics = await (await fetch(`${origin}/actuator/prometheus`)).text();
      return (
        [...metrics.matchAll(/^muster_instances{.*} (\d+)/gm)].reduce((sum, [, n]) => sum + +n, 0) === size
      );
    });
  }
}

/** Returns the CPU time that all the threads of a process have used so far, in user and kernel mode together. */
function cpuMicroseconds(pid) {
  const of = (thread) => Number(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8').split(' ')[0]);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + of(thread), 0) / 1000;
}

/** Sends `count` heartbeats to the nodes in turn, at most `perSecond` a second. Returns the rate that was reached. */
async function beat(nodes, requests, count, perSecond = Infinity) {
  const began = performance.now();
  let turn = 0;
  const sender = async () => {
    while (turn < count) {
      const own = turn++;
      const earlyMs = began + (1000 * own) / perSecond - performance.now();
      if (earlyMs > 1) await sleep(earlyMs);
      await nodes[own % nodes.length].driver.send(requests[scattered(own, requests.length)]);
    }
  };
  await Promise.all(Array.from({ length: 32 }, sender));
  return (1000 * count) / (performance.now() - began);
}

/** Sends heartbeats at a steady rate, and returns the CPU time and Redis commands per heartbeat, background work included. */
async function costOfHeartbeats(nodes, redis, size) {
  const requests = Array.from({ length: Math.min(size, 100_000) }, (_, n) => heartbeatOf(fleetInstance(n)));
  const count = BEATS_PER_SECOND * MEASURED_SECONDS;
  const meters = async () => ({
    nodeCpu: nodes.reduce((sum, { pid }) => sum + cpuMicroseconds(pid), 0),
    redisCpu: redis && cpuMicroseconds(redis.pid),
    calls: await redis?.read(/cmdstat_evalsha:calls=(\d+)/),
    commands: await redis?.read(/total_commands_processed:(\d+)/),
    delivered: Number(await redis?.client.hget('{muster}:meta', 'renewals')),
  });
  await beat(nodes, requests, WARM_UP_BEATS_PER_NODE * nodes.length);
  await sleep(1000);
  const before = await meters();
  const rate = await beat(nodes, requests, count, BEATS_PER_SECOND);
  await sleep(500);
  const after = await meters();
  const cost = Object.fromEntries(
    Object.keys(after).map((name) => [name, (after[name] - before[name]) / count]),
  );
  if (redis) assert.equal(cost.delivered, 1, 'Redis did not get every heartbeat');
  return { ...cost, rate };
}

async function latency() {
  const redis = await startRedis();
  const nodes = await startNodes(2, redis);
  await nodes[0].driver.register(0, INSTANCES);
  await agree(nodes, INSTANCES);
  const [stream] = await once(get(`${nodes[1].origin}/eureka/muster/watch`, { agent: false }), 'response');
  let awaited;
  let tail = '';
  stream.setEncoding('utf8').on('data', (text) => {
    tail = tail.slice(-100) + text;
    if (tail.includes(awaited.text)) awaited.resolve(performance.now());
  });
  const arrivalOf = (text) =>
    new Promise((resolve) => {
      awaited = { text, resolve };
    });
  await arrivalOf('event: synced');
  const samples = [];
  for (let n = 0; n < CHANGES; n++) {
    await sleep(10);
    const arrival = arrivalOf(`"change-${n}"`);
    const began = performance.now();
    await nodes[0].driver.send(registrationOf(fleetInstance(n, { mark: `change-${n}` })));
    samples.push((await arrival) - began);
  }
  stream.destroy();
  console.log(
    `To a watcher on another node: median ${figure(median(samples))} ms, 99th percentile ${figure(percentile(samples, 0.99))} ms.\n`,
  );
  if (median(samples) >= TARGET_MS) process.exitCode = 1;
  await stopNodes(nodes);
  redis.stop();
}

async function heartbeats(...counts) {
  const rows = [
    [
      'Nodes',
      'Joined by',
      'Beats a second',
      'CPU, all nodes',
      'CPU, each node',
      'Redis CPU',
      'Script calls',
      'Redis commands',
    ],
  ];
  for (const count of counts.length > 0 ? counts : [2, 4, 8]) {
    for (const joinedBy of ['peers', 'Redis']) {
      progress(`${count} nodes, joined by ${joinedBy}`);
      const redis = joinedBy === 'Redis' ? await startRedis() : undefined;
      const nodes = await startNodes(count, redis);
      await nodes[0].driver.register(0, INSTANCES);
      await agree(nodes, INSTANCES);
      const { rate, nodeCpu, redisCpu, calls, commands } = await costOfHeartbeats(nodes, redis, INSTANCES);
      const ofRedis = redis ? [`${figure(redisCpu)} µs`, figure(calls), figure(commands)] : ['', '', ''];
      rows.push([
        `${count}`,
        joinedBy,
        figure(rate),
        `${figure(nodeCpu)} µs`,
        `${figure(nodeCpu / count)} µs`,
        ...ofRedis,
      ]);
      await stopNodes(nodes);
      redis?.stop();
    }
  }
  console.log(`${table(rows)}\n`);
}

async function fleet(size = 100_000) {
  const redis = await startRedis();
  const stored = () => redis.client.hlen('{muster}:records');
  const [first] = await startNodes(1, redis);
  progress(`Registering ${size} instances`);
  await first.driver.register(0, size);
  await until('Redis has them all', async () => (await stored()) === size);
  const redisMb = (await redis.read(/used_memory:(\d+)/)) / 2 ** 20;

  progress('Adding a node');
  const [second] = await startNodes(1, redis);
  const nodes = [first, second];
  const nodeMb = second.residentMb();
  await agree(nodes, size);
  const cost = await costOfHeartbeats(nodes, redis, size);

  progress('Emptying Redis');
  await redis.client.flushall();
  const began = performance.now();
  await until('Redis is restored', async () => (await stored()) === size);
  const restoreMs = performance.now() - began;
  await agree(nodes, size);
  const rows = [
    [`With ${figure(size)} instances`, 'Figure'],
    ["Redis's memory, with a full stream", `${figure(redisMb)} MB`],
    ['A new node, from its start until it is ready', `${figure(second.startMs / 1000)} s`],
    ['Its resident memory then', `${figure(nodeMb)} MB`],
    ['The highest resident memory of either node', `${figure(Math.max(first.peakMb(), second.peakMb()))} MB`],
    ['CPU for a heartbeat, both nodes', `${figure(cost.nodeCpu)} µs`],
    ['CPU for a heartbeat, Redis', `${figure(cost.redisCpu)} µs`],
    ['Restoring an emptied Redis', `${figure(restoreMs / 1000)} s`],
  ];
  console.log(table(rows));
  await stopNodes(nodes);
  redis.stop();
}

const parts = { latency, heartbeats, fleet };
const [name, ...numbers] = process.argv.slice(2);
assert.ok(name === undefined || name in parts, `Choose one of ${Object.keys(parts).join(', ')}`);
for (const part of name ? [parts[name]] : Object.values(parts)) await part(...numbers.map(Number));
