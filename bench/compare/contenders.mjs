import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { buildJar, loneEurekaArguments } from '../../test/interop/support/builds.mjs';
import { fleetInstance } from '../support/fleet.mjs';
import { freePort, scratch, startMuster, startServer } from '../support/servers.mjs';

const BARE_SERVER = fileURLToPath(new URL('bare-server.mjs', import.meta.url));

export async function startJava({ jvm = [], readOnlyCache = false } = {}) {
  const jar = await buildJar('eureka-server');
  const port = await freePort();
  const args = loneEurekaArguments(port).filter((arg) => !(readOnlyCache && arg.includes('read-only')));
  return startServer('java', [...jvm, '-jar', jar, ...args], port);
}

async function startBare({ size, list }) {
  const file = join(scratch, 'list.gz');
  const port = await freePort();
  const fleet = () => Array.from({ length: size }, (_, n) => fleetInstance(n));
  writeFileSync(file, list ?? gzipSync(JSON.stringify(fleet())));
  return startServer(process.execPath, [BARE_SERVER, `${port}`, file], port);
}

/**
 * The servers that the benchmark compares.
 *
 * `start` starts a server for the load tests. It receives the number of instances in the small fleet and, once a real
 * registry has been loaded, that registry's gzipped list. `startTimed` starts a server without instrumentation, to
 * measure its start-up time. `registry` marks a server that stores registrations, and `fresh` marks one whose lists
 * show a write at once.
 */
export const CONTENDERS = {
  java: { start: () => startJava(), startTimed: () => startJava(), jvm: true, registry: true, fresh: true },
  'java-cached': { start: () => startJava({ readOnlyCache: true }), jvm: true, registry: true },
  muster: {
    start: () => startMuster({ probe: true }),
    startTimed: () => startMuster(),
    registry: true,
    fresh: true,
  },
  bare: { start: startBare },
};
