// A realistic mix of heartbeats, registrations and list fetches. Requests are sent on a fixed schedule, so a slow
// answer does not delay later requests, and latency is counted from the moment at which a request was due. The
// fetches and registrations are sent from a worker thread, so that handling them does not distort the timing of
// heartbeats.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { Driver, fetchOf } from '../support/driver.mjs';
import { fleetInstance, heartbeatOf, registrationOf, scattered } from '../support/fleet.mjs';
import { percentile } from '../support/stats.mjs';

const RENEWAL_INTERVAL_SECONDS = 30;
const CHANGES_PER_SECOND = 50;
const DELTAS_PER_SECOND_AND_FORMAT = 2;
/** A fetch is skipped while this many are unanswered, so that requests do not pile up endlessly on a slow server. */
const MAX_OPEN_READS = 8;
/** The first seconds are not measured, because connections are still opening and V8 is still compiling this script. */
const LEAD_IN_SECONDS = 3;
const READS = [
  [fetchOf('/eureka/apps/delta', 'json'), DELTAS_PER_SECOND_AND_FORMAT],
  [fetchOf('/eureka/apps/delta', 'xml'), DELTAS_PER_SECOND_AND_FORMAT],
  [fetchOf('/eureka/apps', 'json'), 1],
];

/**
 * Sends `perSecond` requests a second. Resolves with the latencies of the requests that were sent, and with the
 * number that were due, which includes those skipped because `maxOpen` requests were unanswered.
 */
async function onTimetable(origin, perSecond, seconds, requestOf, maxOpen = Infinity) {
  const driver = new Driver(origin, 64);
  const due = Math.round(perSecond * seconds);
  const untimed = Math.round(perSecond * LEAD_IN_SECONDS);
  const latencies = [];
  const began = performance.now();
  let open = 0;
  let failure;
  for (let turn = 0; turn < untimed + due && !failure; turn++) {
    const dueAt = began + (turn * 1000) / perSecond;
    while (performance.now() < dueAt) await sleep(dueAt - performance.now());
    if (open >= maxOpen) continue;
    open++;
    driver
      .send(requestOf(turn))
      .then(
        () => {
          if (turn >= untimed) latencies.push(performance.now() - dueAt);
        },
        (error) => {
          failure = error;
        },
      )
      .finally(() => open--);
  }
  while (open > 0) await sleep(10);
  await driver.close();
  if (failure) throw failure;
  return { latencies, due };
}

async function readAndWrite({ origin, size, seconds }) {
  const change = (turn) => registrationOf(fleetInstance(scattered(turn * 13, size), { weight: `${turn}` }));
  const [, ...reads] = await Promise.all([
    onTimetable(origin, CHANGES_PER_SECOND, seconds, change),
    ...READS.map(([request, perSecond]) =>
      onTimetable(origin, perSecond, seconds, () => request, MAX_OPEN_READS),
    ),
  ]);
  const latencies = reads.flatMap((result) => result.latencies);
  const due = reads.reduce((sum, result) => sum + result.due, 0);
  return { readMedianMs: percentile(latencies, 0.5), readsServedPercent: (100 * latencies.length) / due };
}

export async function mixedWorkload(server, size, seconds) {
  const { origin } = server;
  const heartbeats = Array.from({ length: size }, (_, turn) =>
    heartbeatOf(fleetInstance(scattered(turn, size))),
  );
  await server.stallMs();
  // Each list is fetched once beforehand. The server's first, slow build of a list then counts towards its longest
  // event loop stall, but not towards the latencies.
  const driver = new Driver(origin);
  for (const [request] of READS) await driver.send(request);
  await driver.close();
  const [[reads], { latencies }] = await Promise.all([
    once(new Worker(new URL(import.meta.url), { workerData: { origin, size, seconds } }), 'message'),
    onTimetable(origin, size / RENEWAL_INTERVAL_SECONDS, seconds, (turn) => heartbeats[turn % size]),
  ]);
  return { ...reads, heartbeatP99Ms: percentile(latencies, 0.99), stallMs: await server.stallMs() };
}

if (!isMainThread) parentPort.postMessage(await readAndWrite(workerData));
