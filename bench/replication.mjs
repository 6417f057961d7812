// Starts three nodes on loopback. Measures how soon a registration on one node can be read on another, and checks that
// many instances stay registered while one peer is slow. Usage: node bench/replication.mjs [instances]
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Driver } from './support/driver.mjs';
import { fleetInstance, heartbeatOf, registrationOf } from './support/fleet.mjs';
import { freePort, startMuster } from './support/servers.mjs';
import { figure, median, percentile, progress, table } from './support/stats.mjs';

const SIZE = Number(process.argv[2] ?? 30_000);
const SAMPLES = 500;
const INTERVAL_S = 15;
const LEASE_S = 45;
const ROUNDS = 5;
const SLOW_DELAY_MS = 1000;
const SLOW = 2;
assert.ok(Number.isInteger(SIZE) && SIZE > 0, 'The number of instances must be a whole number above 0');

/**
 * Opens a TCP proxy to `target` that delays data in both directions. The delay can be changed through `delayMs` on the
 * result.
 */
async function delayedLink(target) {
  const link = { delayMs: 0 };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: target, host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      let sent = Promise.resolve();
      const later = (work) => {
        const due = link.delayMs > 0 && sleep(link.delayMs);
        sent = sent.then(() => due).then(work);
      };
      from.on('data', (data) => later(() => to.write(data)));
      from.on('error', () => {}).on('close', () => later(() => to.destroy()));
    }
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return Object.assign(link, { port: server.address().port });
}

const ports = [await freePort(), await freePort(), await freePort()];
const links = await Promise.all(ports.map(delayedLink));

async function startNode(index) {
  const portOf = (other) =>
    other !== index && [index, other].includes(SLOW) ? links[other].port : ports[other];
  const urls = ports.map((_, other) => `http://127.0.0.1:${portOf(other)}/eureka/`);
  const args = [
    `--eureka.client.service-url.defaultZone=${urls}`,
    '--eureka.client.register-with-eureka=false',
    // Self-preservation is off because it would suppress the wrong evictions that this benchmark looks for.
    '--eureka.server.enable-self-preservation=false',
  ];
  const server = await startMuster({ args, port: ports[index] });
  return { ...server, driver: new Driver(server.origin) };
}

/** Returns the values of the node's Prometheus samples whose line matches `pattern`. */
async function metric({ origin }, pattern) {
  const lines = (await (await fetch(`${origin}/actuator/prometheus`)).text()).split('\n');
  const values = lines.filter((line) => pattern.test(line)).map((line) => Number(line.split(' ').at(-1)));
  assert.ok(values.length > 0, `No metric matches ${pattern}`);
  return values;
}

const nodes = await Promise.all(ports.map((_, index) => startNode(index)));
const everywhere = async (pattern) => (await Promise.all(nodes.map((node) => metric(node, pattern)))).flat();
const sum = (values) => values.reduce((total, value) => total + value, 0);

/**
 * Measures the time from the start of a registration on one node until that instance has been read from another node.
 */
async function writeToRead(n) {
  const instance = fleetInstance(SIZE + n);
  const path = `/eureka/apps/${instance.app}/${instance.instanceId}`;
  const began = performance.now();
  await nodes[0].driver.send(registrationOf(instance));
  while (!(await nodes[1].driver.send({ method: 'GET', path }).catch(() => false))) {
    assert.ok(performance.now() - began < 10_000, 'A write did not reach the peer');
  }
  const ms = performance.now() - began;
  await nodes[0].driver.send({ method: 'DELETE', path });
  return ms;
}

progress('Timing writes on an idle cluster');
const idle = [];
for (let n = 0; n < SAMPLES; n++) {
  idle.push(await writeToRead(n));
  await sleep(5);
}

progress(`Registering and renewing ${SIZE} instances beside a slow peer`);
for (const link of links) link.delayMs = SLOW_DELAY_MS;
const leaseInfo = { renewalIntervalInSecs: INTERVAL_S, durationInSecs: LEASE_S };
const fleet = Array.from({ length: SIZE }, (_, n) => ({ ...fleetInstance(n), leaseInfo }));
const began = performance.now();
const busy = [];
let [turn, longestQueue, renewing] = [0, 0, true];

/** Keeps sending heartbeats for the instances. A heartbeat that is answered with 404 fails the benchmark. */
async function renewFleet() {
  while (renewing) {
    const own = turn++;
    const waitMs = began + (own / SIZE) * INTERVAL_S * 1000 - performance.now();
    if (waitMs > 0) await sleep(waitMs);
    const n = own % SIZE;
    await nodes[n % nodes.length].driver.send((own < SIZE ? registrationOf : heartbeatOf)(fleet[n]));
  }
}

const renewers = Promise.all(Array.from({ length: 32 }, renewFleet));
for (let n = SAMPLES; performance.now() - began < ROUNDS * INTERVAL_S * 1000; n++) {
  await Promise.race([renewers, sleep(250)]);
  if (turn > SIZE) busy.push(await writeToRead(n));
  if (n % 4 === 0) longestQueue = Math.max(longestQueue, ...(await everywhere(/^muster_peer_queued/)));
}
renewing = false;
const perSecond = (turn / (performance.now() - began)) * 1000;
await renewers;
for (const link of links) link.delayMs = 0;
await sleep(5 * SLOW_DELAY_MS);
const evictions = sum(await everywhere(/^muster_evictions_total/));
const dropped = sum(await everywhere(/^muster_peer_dropped/));
for (const { driver } of nodes) await driver.verify(SIZE);

progress('Restarting a node with no saved state');
await nodes[1].stop();
nodes[1] = await startNode(1);
await nodes[1].driver.verify(SIZE);

const spread = (samples) => `${figure(median(samples))} / ${figure(percentile(samples, 0.99))} ms`;
console.log(
  table([
    ['Measure', 'Result'],
    ['Write to read on a peer, idle (median / 99th percentile)', spread(idle)],
    [`The same, with ${figure(SIZE)} instances renewing and the third node slow`, spread(busy)],
    ['Registrations and heartbeats per second meanwhile', figure(perSecond)],
    ['Evictions on all nodes', figure(evictions)],
    ['Longest queue / tasks dropped', `${figure(longestQueue)} / ${figure(dropped)}`],
    ['Start of an empty node to its first, complete list', `${figure(nodes[1].startMs / 1000)} s`],
  ]),
);
process.exit(evictions === 0 ? 0 : 1);
