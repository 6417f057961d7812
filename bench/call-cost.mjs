// Measures the caller's CPU time for one successful call: with plain `fetch`, by service name with this build, and by
// name with any other builds that are given.
// Usage: node bench/call-cost.mjs [another built checkout ...], after a build.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Driver } from './support/driver.mjs';
import { fleetInstance, registrationOf } from './support/fleet.mjs';
import { spawnOwned, startMuster } from './support/servers.mjs';
import { figure, median, table } from './support/stats.mjs';

const CALLS = 3000;
const CALLERS = 16;
const WARM_UP_ROUNDS = 3;
const ROUNDS = 25;
const REQUESTS = {
  GET: {},
  POST: { method: 'POST', body: '{"count":1}', headers: { 'content-type': 'application/json' } },
};

async function fetchByName(root, defaultZone) {
  const load = (path) => import(pathToFileURL(path));
  const { NestFactory } = await load(createRequire(join(root, 'package.json')).resolve('@nestjs/core'));
  const { DiscoveryClientModule, DiscoveryHttp } = await load(
    join(root, 'dist/libs/discovery-client/index.js'),
  );
  const options = { eureka: { client: { registerWithEureka: false, serviceUrl: { defaultZone } } } };
  const host = { module: class Caller {}, imports: [DiscoveryClientModule.forRoot(options)] };
  const http = (await NestFactory.createApplicationContext(host, { logger: false })).get(DiscoveryHttp);
  return (init) => http.fetch('http://orders/', init);
}

/**
 * Runs in a child process. For each message from the parent it makes a round of calls, and replies with the mean CPU
 * time of a call in microseconds.
 */
async function call(url, root) {
  const send = root ? await fetchByName(root, url) : (init) => fetch(url, init);
  process.on('message', async (init) => {
    let left = CALLS;
    const before = process.cpuUsage();
    const caller = async () => {
      while (left-- > 0) assert.equal(await (await send(init)).json(), 0);
    };
    await Promise.all(Array.from({ length: CALLERS }, caller));
    const { user, system } = process.cpuUsage(before);
    process.send((user + system) / CALLS);
  });
  process.send('ready');
}

async function start(script, ...args) {
  const path = fileURLToPath(new URL(script, import.meta.url));
  const child = spawnOwned(process.execPath, [path, ...args], {
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  child.on('exit', () => process.exit(1));
  return { child, greeting: (await once(child, 'message'))[0] };
}

async function compare(others) {
  const [port] = (await start('support/delayed-providers.mjs', '0')).greeting;
  const { origin } = await startMuster();
  const orders = {
    ...fleetInstance(0),
    app: 'ORDERS',
    vipAddress: 'orders',
    status: 'UP',
    hostName: '127.0.0.1',
    port: { $: port, '@enabled': 'true' },
    leaseInfo: { durationInSecs: 3600 },
  };
  await new Driver(origin).send(registrationOf(orders));
  const callers = [await start(import.meta.url, 'call', `http://127.0.0.1:${port}/`)];
  for (const root of [fileURLToPath(new URL('..', import.meta.url)), ...others])
    callers.push(await start(import.meta.url, 'call', `${origin}/eureka/`, resolve(root)));

  const rows = [['µs a call', 'fetch alone', 'By name', ...others]];
  for (const [method, init] of Object.entries(REQUESTS)) {
    const costs = callers.map(() => []);
    for (let round = 0; round < WARM_UP_ROUNDS + ROUNDS; round++) {
      for (const [n, { child }] of callers.entries()) {
        child.send(init);
        costs[n].push((await once(child, 'message'))[0]);
      }
    }
    rows.push([method, ...costs.map((rounds) => figure(median(rounds.slice(WARM_UP_ROUNDS))))]);
  }
  console.log(table(rows));
  process.exit();
}

await (process.argv[2] === 'call' ? call(...process.argv.slice(3)) : compare(process.argv.slice(2)));
