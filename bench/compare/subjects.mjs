// What is done to each server. A result maps the name of a measure to its samples.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { buildJar, loneEurekaArguments } from '../../test/interop/support/builds.mjs';
import { Driver } from '../support/driver.mjs';
import { fleetInstance, scattered } from '../support/fleet.mjs';
import { freePort, scratch, startMuster, startServer } from '../support/servers.mjs';
import { figure, progress } from '../support/stats.mjs';
import { rateOf } from '../support/wrk.mjs';
import { mixedWorkload } from './mixed.mjs';

const BARE_SERVER = fileURLToPath(new URL('bare-server.mjs', import.meta.url));
const WORKLOADS = ['heartbeats', 'registrations', 'fetches'];
const HEAPS_MB = { small: [48, 64, 80, 96, 128, 192, 256], large: [256, 384, 512, 640, 768, 1024, 1536] };
const HEAP_TRIAL_MS = 60_000;
/** Eureka's read-only cache is refreshed every 30 s. */
const READ_ONLY_LAG_MS = 45_000;

/** The gzipped list of the small fleet from the latest real server, for the bare one to repeat. */
let smallList;

class Run {
  results = {};

  constructor(name, plan) {
    this.name = name;
    this.plan = plan;
  }

  note(measure, value) {
    if (value === undefined) return;
    (this.results[measure] ??= []).push(value);
    progress(`${this.name}: ${measure} ${figure(value)}`);
  }

  async rates({ origin }, fleet, workloads, warmUpSeconds = 0) {
    const { rounds, seconds, [fleet]: size } = this.plan;
    const driver = new Driver(origin);
    if (warmUpSeconds > 0) progress(`${this.name}: warming up`);
    for (const workload of warmUpSeconds > 0 ? workloads : [])
      await rateOf(origin, workload, size, warmUpSeconds);
    for (let round = 0; round < rounds; round++) {
      for (const workload of workloads) {
        if (workload === 'fetches') await driver.fetchAll();
        this.note(`${workload}.${fleet}`, await rateOf(origin, workload, size, seconds));
      }
    }
    await driver.close();
  }

  async fetchesAfterWrites(driver, fleet, count) {
    for (let turn = 1; turn <= count; turn++)
      this.note(
        `fetchAfterWriteMs.${fleet}`,
        await driver.fetchAfterWrite(scattered(turn, this.plan[fleet])),
      );
  }

  async startTimes(start, count) {
    for (let turn = 0; turn < count; turn++) {
      const server = await start();
      this.note('startMs', server.startMs);
      await server.stop();
    }
  }

  /** A server whose lists lag (`fresh` is false) is not asked to show a write at once. */
  async registry(server, { warmUpSeconds, fresh = true }) {
    const { small, large, mixedSeconds } = this.plan;
    const driver = new Driver(server.origin);
    await driver.register(0, small);
    await this.rates(server, 'small', WORKLOADS, warmUpSeconds);
    smallList = await driver.verify(small);
    this.note('listKb.small', smallList.length / 1024);
    if (fresh) await this.fetchesAfterWrites(driver, 'small', 9);
    this.note('residentMb.small', server.residentMb());

    progress(`${this.name}: registering ${figure(large)} instances`);
    await driver.register(small, large);
    if (fresh) {
      await this.rates(server, 'large', ['heartbeats', 'registrations']);
      await driver.verify(large);
      await this.fetchesAfterWrites(driver, 'large', 5);
    }
    progress(`${this.name}: mixed workload`);
    for (const [measure, value] of Object.entries(await mixedWorkload(server, large, mixedSeconds)))
      this.note(measure, value);
    this.note('residentMb.large', server.residentMb());
    await retry(() => driver.verify(large), fresh ? 0 : READ_ONLY_LAG_MS);
    await driver.close();
    await server.stop();
  }
}

async function retry(attempt, forMs) {
  for (const until = performance.now() + forMs; ; await sleep(1000)) {
    try {
      return await attempt();
    } catch (error) {
      if (performance.now() >= until) throw error;
    }
  }
}

async function startJava({ jvm = [], readOnlyCache = false } = {}) {
  const [jar, port] = [await buildJar('eureka-server'), await freePort()];
  const args = loneEurekaArguments(port).filter((arg) => !(readOnlyCache && arg.includes('read-only')));
  return startServer('java', [...jvm, '-jar', jar, ...args], port);
}

/** Resident megabytes once a heap of this size has taken the fleet and served it after writes; else undefined. */
async function residentWithHeap(heapMb, size) {
  let server, driver, deadline;
  try {
    server = await startJava({ jvm: [`-Xmx${heapMb}m`, '-XX:+ExitOnOutOfMemoryError'] });
    driver = new Driver(server.origin);
    deadline = setTimeout(() => server.stop(), HEAP_TRIAL_MS);
    await driver.register(0, size);
    for (const n of [1, 2]) await driver.fetchAfterWrite(n);
    return server.residentMb();
  } catch (error) {
    progress(`a heap of ${heapMb} MB does not hold ${figure(size)}: ${error.message.split('\n')[0]}`);
    return undefined;
  } finally {
    clearTimeout(deadline);
    await driver?.close();
    await server?.stop();
  }
}

const SUBJECTS = {
  async java(run) {
    await run.startTimes(startJava, run.plan.rounds - 1);
    const server = await startJava();
    run.note('startMs', server.startMs);
    await run.registry(server, { warmUpSeconds: run.plan.javaWarmUpSeconds });
  },

  async 'java-cached'(run) {
    const server = await startJava({ readOnlyCache: true });
    await run.registry(server, { warmUpSeconds: run.plan.javaWarmUpSeconds, fresh: false });
  },

  async 'java-small-heap'(run) {
    for (const [fleet, heaps] of Object.entries(HEAPS_MB)) {
      let smallest;
      for (let low = 0, high = heaps.length - 1; low <= high;) {
        const middle = (low + high) >> 1;
        const residentMb = await residentWithHeap(heaps[middle], run.plan[fleet]);
        if (residentMb) [smallest, high] = [{ heapMb: heaps[middle], residentMb }, middle - 1];
        else low = middle + 1;
      }
      run.note(`heapMb.${fleet}`, smallest?.heapMb);
      run.note(`residentMb.${fleet}`, smallest?.residentMb);
    }
  },

  async muster(run) {
    await run.startTimes(startMuster, 5);
    await run.registry(await startMuster({ probe: true }), { warmUpSeconds: 1 });
  },

  async bare(run) {
    const [listFile, port] = [join(scratch, 'list.gz'), await freePort()];
    const fleet = () => Array.from({ length: run.plan.small }, (_, n) => fleetInstance(n));
    writeFileSync(listFile, smallList ?? gzipSync(JSON.stringify(fleet())));
    const server = await startServer(process.execPath, [BARE_SERVER, `${port}`, listFile], port);
    await run.rates(server, 'small', WORKLOADS, 1);
    await server.stop();
  },
};

export const SUBJECT_NAMES = Object.keys(SUBJECTS);

export async function measure(name, plan) {
  const run = new Run(name, plan);
  await SUBJECTS[name](run);
  return run.results;
}
