// Measures how soon a write reaches watching clients, and how much memory the server uses, for Muster, etcd and a
// bare node:http server.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Driver } from '../support/driver.mjs';
import { fleetInstance, registrationOf } from '../support/fleet.mjs';
import { freePort, startMuster, startServer } from '../support/servers.mjs';
import { figure, median, percentile, progress, table } from '../support/stats.mjs';
import { startEtcd } from './etcd.mjs';

const PAUSE_MS = 5;
const SETTLE_MS = 2000;
/** The wait before idle memory is measured. V8 only frees the memory used for start-up after being idle for a while. */
const IDLE_MS = 45_000;

async function startScript(name) {
  const port = await freePort();
  return startServer(process.execPath, [fileURLToPath(new URL(name, import.meta.url)), `${port}`], port);
}

function overHttp(server) {
  const driver = new Driver(server.origin);
  return {
    server,
    prepare(instance) {
      const request = registrationOf(instance);
      return () => driver.send(request);
    },
    async watch(app) {
      const request = get(`${server.origin}/eureka/muster/watch?service=${app}`, { agent: false });
      const [stream] = await once(
        request.on('error', () => {}),
        'response',
      );
      return stream.on('error', () => {});
    },
  };
}

const STARTS = {
  Muster: async (dir) => overHttp(await startMuster({ args: [`--muster.storage.dir=${dir}`] })),
  etcd: startEtcd,
  'Bare Node': async () => overHttp(await startScript('bare-broadcast.mjs')),
};

async function load(store, size) {
  let next = 0;
  const loader = async () => {
    while (next < size) await store.prepare(fleetInstance(next++))();
  };
  await Promise.all(Array.from({ length: 16 }, loader));
}

/** A group of clients that all watch the same application, each over its own connection. */
class Audience {
  size = 0;
  writes = 0;

  constructor(store) {
    this.store = store;
  }

  async growTo(size) {
    for (; this.size < size; this.size++) {
      const stream = await this.store.watch('PROBE');
      await once(stream, 'data');
      stream.on('data', (bytes) => {
        if (this.mark && bytes.includes(this.mark)) this.note();
      });
    }
  }

  /** Sends one change, and returns for each watcher the milliseconds that the change took to arrive. */
  async write() {
    this.writes++;
    this.mark = `mark-${this.writes}-`;
    const write = this.store.prepare({ ...fleetInstance(0, { mark: this.mark }), app: 'PROBE' });
    const delays = [];
    const began = performance.now();
    const seen = new Promise((resolve) => {
      this.note = () => {
        delays.push(performance.now() - began);
        if (delays.length === this.size) resolve();
      };
    });
    await Promise.all([write(), seen]);
    return delays;
  }
}

/** Measures the delays from a write to the watchers of each server. The servers take turns after every write. */
async function delaysWith(audiences, watchers, writes, pauseMs) {
  progress(`writing to ${figure(watchers)} watchers`);
  for (const audience of audiences) await audience.growTo(watchers);
  const samples = audiences.map(() => []);
  for (let round = -Math.ceil(writes / 4); round < writes; round++)
    for (const [n, audience] of audiences.entries()) {
      await sleep(pauseMs);
      const delays = await audience.write();
      if (round >= 0) samples[n].push(...delays);
    }
  return samples;
}

export async function watchersReport({ small, watchers, writes }) {
  const tmpfs = mkdtempSync('/dev/shm/muster-bench-');
  process.on('exit', () => rmSync(tmpfs, { recursive: true, force: true }));
  const stores = [];
  for (const start of Object.values(STARTS)) stores.push(await start(`${tmpfs}/${stores.length}`));
  const nest = await startScript('empty-nest.mjs');
  const memory = async () => {
    await sleep(SETTLE_MS);
    return stores.map(({ server }) => server.residentMb());
  };
  const empty = await memory();
  const nestMb = nest.residentMb();
  await sleep(IDLE_MS);
  const idle = await memory();
  const idleNestMb = nest.residentMb();
  await nest.stop();
  for (const store of stores) await load(store, small);
  const loaded = await memory();
  const audiences = stores.map((store) => new Audience(store));
  const one = await delaysWith(audiences, 1, writes.one, PAUSE_MS);
  const many = await delaysWith(audiences, watchers, writes.many, 20 * PAUSE_MS);
  await Promise.all(stores.map(({ server }) => server.stop()));

  const row = (label, values) => [label, ...values.map(figure)];
  const rows = [
    ['Measure', ...Object.keys(STARTS)],
    row('Write to one watcher, median (ms)', one.map(median)),
    row(`Write to ${figure(watchers)} watchers, median (ms)`, many.map(median)),
    row(
      'The same, 99th percentile (ms)',
      many.map((delays) => percentile(delays, 0.99)),
    ),
    row('Resident memory, empty, just started (MB)', empty),
    row(`The same, ${IDLE_MS / 1000} s later`, idle),
    row(`Resident memory, ${figure(small)} instances (MB)`, loaded),
  ];
  return `${table(rows)}\n\nAn empty Nest app on Express took ${figure(nestMb)} MB just started, and ${figure(idleNestMb)} MB later.`;
}
