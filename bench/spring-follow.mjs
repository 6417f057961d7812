// Measures how long a Spring app with default settings takes to notice that a Nest service has started, stopped or
// crashed. The three set-ups run at the same time, since they mostly wait.
// Usage: node bench/spring-follow.mjs, after a build.
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, startMuster } from './support/servers.mjs';
import { listedBy, startJavaEureka, startProvider, startSpringCaller } from './support/services.mjs';
import { figure, table } from './support/stats.mjs';

const PATIENCE_MS = 300_000;
const SET_UPS = {
  'Java Eureka': { registry: startJavaEureka },
  Muster: { registry: startMuster },
  'Muster and the starter': { registry: startMuster, withStarter: true },
};

async function timeUntil(isSo, everyMs = 10) {
  const began = performance.now();
  while (!(await isSo().catch(() => false))) {
    if (performance.now() - began > PATIENCE_MS) return Infinity;
    await sleep(everyMs + (performance.now() - began) / 200);
  }
  return performance.now() - began;
}

async function start({ registry, withStarter }) {
  const url = `${(await registry()).origin}/eureka/`;
  const add = async () => {
    const port = await freePort();
    return { port, child: startProvider('orders', url, port) };
  };
  const providers = [];
  while (providers.length < 3) providers.push(await add());
  const origin = `http://127.0.0.1:${await freePort()}`;
  await startSpringCaller(url, new URL(origin).port, withStarter);
  await timeUntil(async () => (await listedBy(origin)).length === providers.length, 500);
  return { origin, providers, add };
}

async function measure({ origin, providers: [stopped, crashed], add }) {
  const lists = async ({ port }) => (await listedBy(origin)).includes(port);
  const timeToLeave = (provider, signal) => {
    provider.child.kill(signal);
    return timeUntil(async () => !(await lists(provider)));
  };
  const added = await add();
  await timeUntil(async () => (await fetch(`http://127.0.0.1:${added.port}/work`)).ok);
  const startMs = await timeUntil(() => lists(added));
  return [startMs, await timeToLeave(stopped, 'SIGTERM'), await timeToLeave(crashed, 'SIGKILL')];
}

const fleets = await Promise.all(Object.values(SET_UPS).map(start));
// The measurements begin five seconds apart, so that the start of one provider does not slow down that of another.
const results = await Promise.all(fleets.map((fleet, n) => sleep(5000 * (n + 1)).then(() => measure(fleet))));
const rows = Object.keys(SET_UPS).map((name, n) => [
  name,
  ...results[n].map((ms) => (ms === Infinity ? 'Not in 5 minutes' : `${figure(ms / 1000)} s`)),
]);
console.log(table([['Registry', 'Start', 'Stop', 'Crash'], ...rows]));
process.exit();
