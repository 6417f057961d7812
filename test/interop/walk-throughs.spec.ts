import { cpSync, renameSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, it, jest } from '@jest/globals';
import { WalkThrough } from '../support/walk-through.js';
import { buildJar } from './support/builds.mjs';
import { cleanUp, temporaryFolder } from './support/folders.js';
import { getText } from './support/http.js';
import { START_MS } from './support/java.js';
import { installMuster } from './support/muster.js';

let env: Record<string, string>;

jest.setTimeout(START_MS);
afterAll(cleanUp);
beforeAll(async () => {
  env = {
    ...process.env,
    PATH: [dirname(await installMuster()), process.env.PATH].join(delimiter),
    // Java Eureka's response cache can miss a write that arrives while a list is being encoded, and would then serve
    // the stale list for three minutes. A short expiry avoids that.
    EUREKA_SERVER_RESPONSECACHEAUTOEXPIRATIONINSECONDS: '1',
  };
});

it('a Java Eureka is replaced as the manual says, and some node lists the drained instance throughout', async () => {
  const cwd = temporaryFolder();
  cpSync(dirname(await buildJar('eureka-server')), cwd, { recursive: true });
  renameSync(join(cwd, 'app.jar'), join(cwd, 'eureka-server.jar'));
  const walk = new WalkThrough(cwd, env);
  const isListed = (port) =>
    getText(`http://127.0.0.1:${port}/eureka/apps`).then(
      (text) => text.includes('OUT_OF_SERVICE'),
      () => false,
    );
  const seen = [];
  const done = new AbortController();
  let watching: Promise<void> | undefined;
  const watch = async () => {
    for (; !done.signal.aborted; await sleep(100))
      seen.push((await Promise.all([...walk.ports.values()].map(isListed))).includes(true));
  };
  walk.onStop = () => {
    watching ??= watch();
  };
  const checked = await walk.follow('docs/migration.md', [8761, 8762]).finally(() => done.abort());
  await watching;
  expect(checked).toBe(7);
  // The last three samples are ignored, because they may have been taken while the servers were being stopped.
  expect(new Set(seen.slice(0, -3))).toEqual(new Set([true]));
});

it('three nodes run with login, TLS and alerts, as the manual says', async () => {
  const walk = new WalkThrough(temporaryFolder(), env);
  expect(await walk.follow('docs/production.md', [8761, 8762, 8763, 9090])).toBe(4);
});
