import { mkdtempSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect, it } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { configureNginx, spawnNginx } from '../support/nginx.js';
import { freePort, Program, stopPrograms } from '../support/processes.js';

const INGRESS_LAG_MS = 3000;
const PATIENCE_MS = 120_000;

afterEach(stopPrograms);

async function startPod(registryUrl: string, env: object) {
  const program = new Program(process.execPath, ['test/faults/support/provider.mjs'], {
    env: {
      ...process.env,
      KUBERNETES_SERVICE_HOST: '127.0.0.1',
      SPRING_APPLICATION_NAME: 'orders',
      EUREKA_INSTANCE_HOSTNAME: '127.0.0.1',
      EUREKA_CLIENT_SERVICEURL_DEFAULTZONE: registryUrl,
      ...env,
    },
  });
  const address = await eventually(
    () => /Registered .* at http:\/\/([\d.:]+)/.exec(program.output)![1],
    60_000,
  );
  return { program, address };
}

/** Sends a POST, and resolves with the id of the process that answered, or with a description of the failure. */
const post = (url: string) =>
  new Promise<string>((resolve) =>
    request(url, { method: 'POST', agent: false }, async (response) => {
      const body = await response.toArray().catch((error) => [error]);
      resolve(response.statusCode === 200 ? body.join('') : `status ${response.statusCode}`);
    })
      .on('error', (error) => resolve(error.message))
      .end(),
  );

/**
 * Imitates a rolling deployment: replaces the service's processes ("pods") one by one while requests flow through an
 * nginx that never retries, so that every failed request is seen.
 */
async function deploy(replicas: number, env = {}) {
  const registry = await startMuster();
  const pods = await Promise.all(Array.from({ length: 2 * replicas }, () => startPod(registry.url, env)));
  const folder = mkdtempSync(join(tmpdir(), 'muster-nginx-'));
  const address = `127.0.0.1:${await freePort()}`;
  const routeFrom = (first: number) => {
    const servers = pods.slice(first, first + replicas).map((pod) => `server ${pod.address} max_fails=0;`);
    return configureNginx(
      folder,
      `upstream pods { ${servers.join(' ')} keepalive 8; }
      server {
        listen ${address};
        location / {
          proxy_pass http://pods;
          proxy_http_version 1.1;
          proxy_set_header Connection "";
          proxy_next_upstream off;
        }
      }`,
    );
  };
  await routeFrom(0);
  const nginx = spawnNginx(folder, { reloads: true });
  const outcomes = new Set<string>();
  let isRunning = true;
  try {
    const url = `http://${address}/work`;
    await eventually(async () => expect(await post(url)).toMatch(/^\d+$/));
    const callers = [1, 2, 3, 4].map(async () => {
      for (; isRunning; await sleep(5)) outcomes.add(await post(url));
    });
    for (const [n, { program }] of pods.slice(0, replicas).entries()) {
      program.signal('SIGTERM');
      await sleep(INGRESS_LAG_MS);
      await routeFrom(n + 1);
      nginx.signal('SIGHUP');
      await program.exited;
    }
    await eventually(() => expect(outcomes).toContain(`${pods.at(-1)!.program.child.pid}`));
    isRunning = false;
    await Promise.all(callers);
  } finally {
    isRunning = false;
    await nginx.stop();
    rmSync(folder, { recursive: true, force: true });
  }
  return { outcomes, pids: new Set(pods.map(({ program }) => `${program.child.pid}`)) };
}

it(
  "drops no call with a pod's defaults, behind an nginx that learns of each stop 3 s late",
  async () => {
    const { outcomes, pids } = await deploy(2);
    expect(outcomes).toEqual(pids);
  },
  PATIENCE_MS,
);

it(
  'drops calls there with no least drain period',
  async () => {
    const { outcomes } = await deploy(1, { MUSTER_CLIENT_MINDRAINPERIOD: '0' });
    expect(outcomes).toContain('status 502');
  },
  PATIENCE_MS,
);
