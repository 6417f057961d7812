// Measures the stream that pushes registry changes to clients: the time from a registration until a client has it,
// with one watching client and with many, and the time that many clients need to reconnect all at once.
// Usage: node bench/push.mjs [watchers] [rounds], after `npm run build`. `ulimit -n` must exceed the number of
// watchers.
import 'reflect-metadata';
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { constants, deflateRawSync } from 'node:zlib';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClient, DiscoveryClientModule } from 'nest-muster/client';
import { filter, firstValueFrom } from 'rxjs';
import { watchPath } from '#protocol';
import { Driver } from './support/driver.mjs';
import { fleetInstance, registrationOf } from './support/fleet.mjs';
import { startMuster } from './support/servers.mjs';
import { figure, median, percentile, progress, table } from './support/stats.mjs';

const [WATCHERS = 5000, ROUNDS = 30] = process.argv.slice(2).map(Number);
const SINGLE_ROUNDS = 300;
const KEPT_CHUNKS = 6;
const KEPT_BYTES = 2048;
const READ_BUFFER = Buffer.alloc(1 << 20);
const JITTER_MS = 250;
const PATIENCE_MS = 60_000;
const PAST_CRASH_GRACE_MS = 4000;

const server = await startMuster({ probe: true, args: ['--muster.storage.enabled=false'] });
const url = `${server.origin}/eureka/`;
const driver = new Driver(server.origin);

/**
 * Imitates a default client's stream: it follows all services, gzipped, in the name of a registered instance. It does
 * not decompress what it receives, so that one process can run thousands of watchers. To find an event, it searches
 * the received data for the event's compressed bytes.
 */
class Watcher {
  constructor(n) {
    const { app, instanceId: id } = fleetInstance(n);
    this.path = `/eureka/${watchPath({ instance: { app, id } })}`;
  }

  open(position) {
    this.chunks = [];
    const keepEnd = (length) => {
      const bytes = Buffer.from(READ_BUFFER.subarray(Math.max(0, length - KEPT_BYTES), length));
      this.chunks.push({ bytes, at: performance.now() });
      if (this.chunks.length > KEPT_CHUNKS) this.chunks.shift();
    };
    const { hostname: host, port } = new URL(url);
    const socket = connect({ host, port, onread: { buffer: READ_BUFFER, callback: keepEnd } });
    const resume = position ? `last-event-id: ${position}\r\n` : '';
    socket.write(`GET ${this.path} HTTP/1.1\r\nhost: ${host}\r\naccept-encoding: gzip\r\n${resume}\r\n`);
    this.socket = socket.on('error', () => {
      if (this.socket === socket) this.open(position);
    });
  }

  close() {
    const { socket } = this;
    this.socket = undefined;
    this.chunks = [];
    socket.destroy();
  }

  arrivalOf(needle) {
    let seen = Buffer.alloc(0);
    for (const { bytes, at } of this.chunks) {
      seen = Buffer.concat([seen.subarray(-needle.length), bytes]);
      if (seen.includes(needle)) return at;
    }
    return undefined;
  }
}

/**
 * Returns the time at which each watcher received the event. Those times are recorded on arrival, and the search for
 * the event runs only every 400 ms, so that searching does not delay the deliveries that are being measured.
 */
async function arrivals(watchers, event) {
  const plain = Buffer.from(`${event}\n\n`);
  // The event is searched for in three forms. The server may send a short event uncompressed, and different releases
  // of Muster use different compression levels.
  const deflated = (level) => deflateRawSync(plain, { level, finishFlush: constants.Z_SYNC_FLUSH });
  const needles = [plain, deflated(3), deflated(5)];
  const deadline = performance.now() + PATIENCE_MS;
  const times = [];
  for (let waiting = watchers; waiting.length > 0;) {
    assert.ok(performance.now() < deadline, `${waiting.length} watchers never got ${event.slice(0, 40)}`);
    await sleep(400);
    waiting = waiting.filter((watcher) => {
      const at = needles.reduce((found, needle) => found ?? watcher.arrivalOf(needle), undefined);
      if (at !== undefined) times.push(at);
      return at === undefined;
    });
  }
  return times;
}

let marks = 0;
/**
 * Registers a new instance. Returns the time at which the request began, and the milliseconds until the real client's
 * `watch` emitted the instance.
 */
async function registerOne(client) {
  marks++;
  const instanceId = `probe-${marks}`;
  const seen = firstValueFrom(
    client.watch('probe').pipe(filter((list) => list.some((it) => it.instanceId === instanceId))),
  );
  const request = registrationOf({
    // The new instance gets an address that no watcher's instance has. Otherwise the registry would conclude that it
    // has replaced that watcher's instance.
    ...fleetInstance(WATCHERS),
    app: 'PROBE',
    vipAddress: 'probe',
    status: 'UP',
    instanceId,
  });
  const began = performance.now();
  const [ms] = await Promise.all([seen.then(() => performance.now() - began), driver.send(request)]);
  return { began, ms };
}

/**
 * Starts a worker thread that times heartbeats, undisturbed by the reading of streams in this thread. Returns a
 * function that stops the worker and resolves with the measured times.
 */
async function keepBeating() {
  const worker = new Worker(new URL('support/heartbeats.mjs', import.meta.url), {
    workerData: server.origin,
  });
  await once(worker, 'message');
  return async () => {
    worker.postMessage('stop');
    const [times] = await once(worker, 'message');
    return times;
  };
}

await driver.register(0, WATCHERS);
const options = { eureka: { client: { serviceUrl: { defaultZone: url }, registerWithEureka: false } } };
const host = { module: class Caller {}, imports: [DiscoveryClientModule.forRoot(options)] };
const app = await NestFactory.createApplicationContext(host, { logger: false });
const client = app.get(DiscoveryClient);
const rows = [['Measure', 'Median', '99th percentile']];
const addRow = (title, samples) =>
  rows.push([title, `${figure(median(samples))} ms`, `${figure(percentile(samples, 0.99))} ms`]);

await registerOne(client);
const single = [];
for (let round = 0; round < SINGLE_ROUNDS; round++) {
  await sleep(10);
  single.push((await registerOne(client)).ms);
}
addRow('Registration to `watch()`, one watcher', single);

let text = '';
const [witness] = await once(get(`${url}muster/watch`, { agent: false }), 'response');
witness.setEncoding('utf8').on('data', (chunk) => {
  text += chunk;
});
const latest = (type) => text.split('\n\n').findLast((event) => event.startsWith(`event: ${type}\n`));
const position = () => /^id: (.*)$/m.exec(latest('put') ?? latest('synced'))[1];
while (!text.includes('event: synced')) await sleep(50);
await sleep(50);

const watchers = Array.from({ length: WATCHERS }, (_, n) => new Watcher(n));
const synced = () => arrivals(watchers, `event: synced\nid: ${position()}\ndata: {}`);
progress(`Opening ${WATCHERS} streams`);
const residentBefore = server.residentMb();
for (const [n, watcher] of watchers.entries()) {
  watcher.open(position());
  if (n % 100 === 0) await sleep(20);
}
await synced();

progress('Registering');
await server.stallMs();
const many = [];
for (let round = 0; round < ROUNDS; round++) {
  const { began, ms } = await registerOne(client);
  while (!latest('put')?.includes(`"probe-${marks}"`)) await sleep(400);
  many.push(ms, ...(await arrivals(watchers, latest('put'))).map((at) => at - began));
}
addRow(`Registration to each of ${figure(WATCHERS)} watchers`, many);
const notes = [
  `Memory: ${figure(((server.residentMb() - residentBefore) * 1024) / WATCHERS)} kB per watcher.`,
  `Longest stall of the event loop while pushing: ${figure(await server.stallMs())} ms.`,
];

for (const [title, from] of [['resuming', position()], ['each with a snapshot']]) {
  progress(`Reconnecting, ${title}`);
  const stopBeating = await keepBeating();
  const began = performance.now();
  const textBefore = text.length;
  for (const watcher of watchers) {
    watcher.close();
    setTimeout(() => watcher.open(from), Math.random() * JITTER_MS);
  }
  addRow(
    `All reconnect at once, ${title}`,
    (await synced()).map((at) => at - began),
  );
  const [kept, fresh] = await stopBeating();
  addRow('A heartbeat meanwhile, on an open connection', kept);
  addRow('The same, on a new connection', fresh);
  await sleep(PAST_CRASH_GRACE_MS);
  const changes = text.slice(textBefore).match(/^event: (put|remove)$/gm)?.length ?? 0;
  notes.push(
    `Reconnecting, ${title}: ${changes} false DOWNs or evictions, longest stall ${figure(await server.stallMs())} ms.`,
  );
  if (changes > 0) process.exitCode = 1;
}

console.log(`${table(rows)}\n\n${notes.join('\n')}`);
await app.close();
process.exit();
