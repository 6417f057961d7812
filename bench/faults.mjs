// Measures how a failing instance affects the GET requests of eight concurrent callers. It compares four set-ups:
// Muster's client with its defaults, Muster's client with hedged requests, Spring Cloud LoadBalancer with Muster's
// starter and registry, and Spring Cloud LoadBalancer with Java Eureka. Each fault gets its own registry and
// services. All faults of one set-up are measured at the same time, since the processes mostly wait.
// Usage: npm run build && node bench/faults.mjs [muster|hedging|starter|spring]. `spring` takes about ten minutes.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, startMuster } from './support/servers.mjs';
import {
  listedBy,
  startJavaEureka,
  startNestCaller,
  startProvider,
  startSpringCaller,
} from './support/services.mjs';

const CALLERS = 8;
const PAUSE_MS = 100;
const GIVE_UP_MS = 30_000;
/**
 * How long each set-up is observed after the fault. Plain Spring needs the longest, because Java Eureka waits for
 * twice the lease and then for its eviction timer, and the removal must still pass through several caches.
 */
const WINDOW_MS = { muster: 60_000, hedging: 60_000, starter: 60_000, spring: 300_000 };

/** The faults to measure. `size` is the number of instances, and `strike` makes `bad` of them (by default one) fail. */
const FAULTS = {
  'One of 3 is frozen': { size: 3, strike: ([{ child }]) => child.kill('SIGSTOP') },
  'One of 3 never answers': { size: 3, strike: ([{ child }]) => child.send({ delayMs: 600_000 }) },
  'One of 3 answers 429 at once': {
    size: 3,
    strike: ([{ child }]) => child.send({ delayMs: 0, status: 429, retryAfter: 10 }),
  },
  'Five of 12 are killed': {
    size: 12,
    bad: 5,
    strike: (bad) => bad.forEach(({ child }) => child.kill('SIGKILL')),
  },
  'Another service takes the address of the only one': {
    size: 1,
    strike: async ([{ child, port }], url) => {
      child.kill('SIGKILL');
      await once(child, 'exit');
      startProvider('billing', url, port);
    },
  },
};

const SIDES = {
  muster: { registry: startMuster, caller: startNestCaller },
  hedging: {
    registry: startMuster,
    caller: (url, port) => startNestCaller(url, port, { MUSTER_LOADBALANCER_HEDGING: 'true' }),
  },
  starter: { registry: startMuster, caller: (url, port) => startSpringCaller(url, port, true) },
  spring: { registry: startJavaEureka, caller: startSpringCaller },
};

async function startFleet(side, size) {
  const registry = await side.registry();
  const url = `${registry.origin}/eureka/`;
  const providers = [];
  for (let n = 0; n < size; n++) {
    const port = await freePort();
    providers.push({ port, child: startProvider('orders', url, port) });
  }
  const port = await freePort();
  const caller = await side.caller(url, port);
  const origin = `http://127.0.0.1:${port}`;
  const listed = () => listedBy(origin);
  const stop = () => [
    registry.stop(),
    ...[caller, ...providers.map(({ child }) => child)].map((it) => it.kill('SIGKILL')),
  ];
  return { url, providers, origin, listed, stop };
}

async function measure({ url, providers, origin, listed }, { size, bad = 1, strike }, windowMs) {
  for (let tries = 0; (await listed().catch(() => [])).length < size; tries++) {
    if (tries > 600) throw new Error('The caller never saw the whole fleet.');
    await sleep(500);
  }
  const pids = providers.map(({ child }) => `${child.pid}`);
  let result = { calls: 0, failed: 0, worstMs: 0 };
  let endsAt = Infinity;
  const callers = Array.from({ length: CALLERS }, async () => {
    for (; performance.now() < endsAt; await sleep(PAUSE_MS)) {
      const startedAt = performance.now();
      const pid = await fetch(`${origin}/call/orders`, { signal: AbortSignal.timeout(GIVE_UP_MS) })
        .then(async (response) => {
          const body = await response.text();
          return response.ok ? body : undefined;
        })
        .catch(() => undefined);
      result.calls++;
      if (!pids.includes(pid)) result.failed++;
      result.worstMs = Math.max(result.worstMs, performance.now() - startedAt);
    }
  });
  await sleep(10_000);
  result = { calls: 0, failed: 0, worstMs: 0 };
  const struckAt = performance.now();
  endsAt = struckAt + windowMs;
  const struck = providers.slice(0, bad);
  await strike(struck, url);
  while (performance.now() < endsAt && result.delistedMs === undefined) {
    const ports = await listed();
    if (!struck.some(({ port }) => ports.includes(port))) result.delistedMs = performance.now() - struckAt;
    await sleep(100);
  }
  await Promise.all(callers);
  return result;
}

const seconds = (ms) => `${(ms / 1000).toFixed(1)} s`;
console.log(
  '| Fault | Side | Failed calls | Worst latency | Delisted after |\n| --- | --- | --- | --- | --- |',
);
for (const name of process.argv[2] ? [process.argv[2]] : Object.keys(SIDES)) {
  const fleets = [];
  for (const { size } of Object.values(FAULTS)) fleets.push(await startFleet(SIDES[name], size));
  await sleep(20_000);
  const results = await Promise.all(
    Object.values(FAULTS).map((fault, n) => measure(fleets[n], fault, WINDOW_MS[name])),
  );
  Object.keys(FAULTS).forEach((fault, n) => {
    const { calls, failed, worstMs, delistedMs } = results[n];
    const worst = worstMs >= GIVE_UP_MS ? `Over ${seconds(GIVE_UP_MS)}` : seconds(worstMs);
    console.log(
      `| ${fault} | ${name} | ${failed} of ${calls} | ${worst} | ${delistedMs ? seconds(delistedMs) : 'Not delisted'} |`,
    );
  });
  await Promise.all(fleets.flatMap((fleet) => fleet.stop()));
}
process.exit();
