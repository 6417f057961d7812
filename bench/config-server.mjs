// Compares Muster's Config Server with Spring's: requests a second, memory, and the time from an edit until a running
// service has the new value. It needs Linux, wrk, git, Java 17 and Maven.
// Usage: node bench/config-server.mjs [seconds of warm-up], after a build.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { timeFollowers } from './config/followers.mjs';
import {
  EDITION,
  startMusterServer,
  startNestService,
  startSpringMonitor,
  startSpringServer,
  startSpringService,
} from './config/programs.mjs';
import { APPLICATIONS, edit, folder, serveRepository, writeFolder } from './config/repository.mjs';
import { fetchOf } from './support/driver.mjs';
import { freePort, scratch } from './support/servers.mjs';
import { figure, median, progress, table } from './support/stats.mjs';
import { replay, writeRequests } from './support/wrk.mjs';

const WARM_UP_S = Number(process.argv[2] ?? 30);
const CONNECTIONS = 32;
const ROUNDS = 3;
const ROUND_S = 4;
const EDITS = 20;
const FOLLOWERS = 5000;
/** How often Spring's monitor looks for edits by default. */
const MONITOR_CYCLE_MS = 5000;
const SMALL_HEAP = ['-Xmx64m'];
const KEYS = '--spring.cloud.config.server';
const REQUESTS = join(scratch, 'requests');
let editions = 0;

async function valuesOf({ origin }) {
  const { propertySources } = await (await fetch(`${origin}/config/${APPLICATIONS[1]}/prod`)).json();
  return propertySources.map(({ source }) => source);
}

async function underLoad(server) {
  await replay(server.origin, REQUESTS, WARM_UP_S, CONNECTIONS);
  const rates = [];
  while (rates.length < ROUNDS) rates.push(await replay(server.origin, REQUESTS, ROUND_S, CONNECTIONS));
  return { rate: median(rates), residentMb: server.residentMb(), values: await valuesOf(server) };
}

/**
 * Returns the median time from an edit until a service shows it. `tell` is called right after each edit. For a server
 * that looks for edits every `cycleMs`, the timed edits are spread evenly over that cycle.
 */
async function timeEdits(starting, { tell = () => undefined, cycleMs = 0 } = {}) {
  const service = await starting;
  const times = [];
  while (times.length < 2 * EDITS) {
    const edition = `e${++editions}`;
    const began = performance.now();
    edit(edition);
    const told = tell(service);
    while ((await (await fetch(service.origin + EDITION)).json()).edition !== edition) {
      assert(performance.now() - began < 30_000, 'The service never got the new value.');
      await sleep(2);
    }
    times.push(performance.now() - began);
    await told;
    await sleep(cycleMs === 0 ? 300 : (cycleMs * ((times.length % EDITS) + 0.5)) / EDITS);
  }
  await service.stop();
  // The first half warms up the service.
  return median(times.slice(EDITS));
}

async function timeSpringMonitor(source) {
  progress("Folder: Spring's monitor");
  const port = await freePort();
  const server = await startSpringMonitor(source, port);
  const ms = await timeEdits(startSpringService(server, false, port), { cycleMs: MONITOR_CYCLE_MS });
  await server.stop('SIGTERM');
  return ms;
}

/** Measures each server in turn, and passes it to `then` while it is still warm. */
async function compare(name, source, then = {}) {
  const contenders = {
    muster: () => startMusterServer(source),
    spring: () => startSpringServer(source),
    ...(then.spring && { smallHeap: () => startSpringServer(source, SMALL_HEAP) }),
  };
  const results = {};
  for (const [key, start] of Object.entries(contenders)) {
    progress(`${name}: ${key}`);
    const server = await start();
    results[key] = { ...(await underLoad(server)), ...(await then[key]?.(server)) };
    await server.stop('SIGTERM');
  }
  assert.deepEqual(results.muster.values, results.spring.values);
  return results;
}

writeFolder();
writeRequests(
  REQUESTS,
  APPLICATIONS.map((name) => fetchOf(`/config/${name}/prod`)),
);
const git = [`${KEYS}.git.uri=${await serveRepository()}`];
const refresh = ({ origin }) => fetch(`${origin}/actuator/refresh`, { method: 'POST' }).then((r) => r.text());

const native = ['--spring.profiles.active=native', `${KEYS}.native.search-locations=file:${folder}`];

const inFolder = await compare('Folder', native, {
  muster: async (server) => ({
    nestMs: await timeEdits(startNestService(server)),
    springMs: await timeEdits(startSpringService(server, true)),
    followers: await timeFollowers(`${server.origin}/config/${APPLICATIONS[0]}/prod`, FOLLOWERS, () =>
      edit('last'),
    ),
  }),
  // A refresh that the editor sends at the very moment of the edit shows the least time that Spring could ever take.
  spring: async (server) => ({
    byHandMs: await timeEdits(startSpringService(server, false), { tell: refresh }),
  }),
});
inFolder.spring.springMs = await timeSpringMonitor(native);
const everyRequest = await compare('Git', git);
const polled = await compare('Git with a refresh rate', [...git, `${KEYS}.git.refresh-rate=5`]);

const row = (title, results, field) => [
  title,
  ...['muster', 'spring', 'smallHeap'].map((key) =>
    results[key]?.[field] ? figure(results[key][field]) : '',
  ),
];
console.log(
  table([
    ['Measure', 'Muster', 'Spring', 'Spring, 64 MB heap'],
    row('Requests/s, folder', inFolder, 'rate'),
    row('Requests/s, Git', everyRequest, 'rate'),
    row('Requests/s, Git with `refresh-rate: 5`', polled, 'rate'),
    row('Resident memory, folder (MB)', inFolder, 'residentMb'),
    row('Resident memory, Git (MB)', polled, 'residentMb'),
    row('Edit to a Nest service (ms)', inFolder, 'nestMs'),
    row('Edit to a Spring service (ms)', inFolder, 'springMs'),
    row('The same, with a refresh sent at once by hand', inFolder, 'byHandMs'),
  ]),
);
const range = (field) => {
  const times = inFolder.muster.followers.map((follower) => follower[field]);
  return `${figure(Math.min(...times))} to ${figure(Math.max(...times))} ms`;
};
console.log(
  `\n${figure(FOLLOWERS)} followers were told after ${range('toldMs')}, and had the answer after ${range('answeredMs')}.`,
);
process.exit();
