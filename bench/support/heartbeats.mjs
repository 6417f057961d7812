// A worker thread that keeps sending heartbeats and timing them, both over a kept-alive connection and over a new
// connection each time. When it receives a message, it stops and posts the two lists of times.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { parentPort, workerData as origin } from 'node:worker_threads';
import { fleetInstance, heartbeatOf } from './fleet.mjs';

const PAUSE_MS = 20;
const { method, path } = heartbeatOf(fleetInstance(0));
const kept = new Agent({ keepAlive: true });
const stop = new AbortController();

async function timeOne(agent) {
  const began = performance.now();
  const [reply] = await once(request(origin + path, { method, agent }).end(), 'response');
  assert.equal(reply.resume().statusCode, 200);
  return performance.now() - began;
}

async function timeAll(agent) {
  const times = [];
  while (!stop.signal.aborted) {
    times.push(await timeOne(agent));
    await sleep(PAUSE_MS);
  }
  return times;
}

await timeOne(kept);
parentPort.once('message', () => stop.abort()).postMessage('ready');
parentPort.postMessage(await Promise.all([timeAll(kept), timeAll(false)]));
kept.destroy();
