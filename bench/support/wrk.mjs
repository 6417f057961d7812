import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { fetchOf, headersOf } from './driver.mjs';
import { fleetInstance, heartbeatOf, registrationOf, scattered } from './fleet.mjs';
import { scratch, spawnOwned } from './servers.mjs';

const REPLAY = fileURLToPath(new URL('replay.lua', import.meta.url));
/** The limit on distinct requests in a workload. With more, wrk would spend longer loading them than sending them. */
const MAX_REQUESTS = 200_000;

const overFleet = (requestOf) => (size) =>
  Array.from({ length: Math.min(size, MAX_REQUESTS) }, (_, turn) =>
    requestOf(fleetInstance(scattered(turn, size))),
  );

const WORKLOADS = {
  heartbeats: overFleet(heartbeatOf),
  // replay.lua replaces the zeros with a new number in each request, so that every registration is a real change.
  registrations: overFleet((it) =>
    registrationOf({ ...it, metadata: { ...it.metadata, build: 'b-0000000000' } }),
  ),
  fetches: () => [fetchOf('/eureka/apps')],
};

function onTheWire(request) {
  const { method, path, body = '' } = request;
  const length = method === 'GET' ? {} : { 'content-length': Buffer.byteLength(body) };
  const headers = Object.entries({ host: '127.0.0.1', ...headersOf(request), ...length });
  return `${method} ${path} HTTP/1.1\r\n${headers.map((header) => `${header.join(': ')}\r\n`).join('')}\r\n${body}\0`;
}

/** Runs wrk with one thread on a workload for `size` instances, and returns the requests answered per second. */
export async function rateOf(origin, workload, size, seconds, connections = 64) {
  const file = join(scratch, `${workload}-${size}`);
  if (!existsSync(file)) writeRequests(file, WORKLOADS[workload](size));
  return replay(origin, file, seconds, connections);
}

/** Saves requests in the form that `replay` sends. */
export function writeRequests(file, requests) {
  writeFileSync(file, requests.map(onTheWire).join(''));
}

/** Has wrk send the requests in `file` over and over, and returns the requests answered per second. */
export async function replay(origin, file, seconds, connections) {
  const args = [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '--timeout=30s',
    '-s',
    REPLAY,
    origin,
    '--',
    file,
  ];
  const wrk = spawnOwned('wrk', args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const [output, [code]] = await Promise.all([text(wrk.stdout), once(wrk, 'exit')]);
  assert.equal(code, 0, `wrk failed:\n${output}`);
  const result = JSON.parse(output.trim().split('\n').at(-1));
  assert.equal(result.failed, 0, `Some requests of ${file} failed:\n${output}`);
  return result.requests / result.seconds;
}
