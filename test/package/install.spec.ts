// Checks which packages `npm install nest-muster` brings in, and that the `muster` command runs with only those.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it, jest } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { registration } from '../support/instances.js';
import { Program, stopPrograms } from '../support/processes.js';
import { PATIENCE_MS, sampleHosts } from './host-app.js';
import { env, npm, packedTarball, run } from './hosts.js';

jest.setTimeout(5 * PATIENCE_MS);

const ENGINES = ':attr(engines, [node])';
/**
 * An `npm query` selector for the packages whose `engines` field excludes the oldest Node that Muster supports.
 * npm warns about each of them.
 */
const TOO_NEW = `${ENGINES}:not(:semver(20.19.0, ${ENGINES}, satisfies))`;
const EXPRESS = '#express, #@nestjs/platform-express';

const folder = mkdtempSync(join(tmpdir(), 'muster-install-'));
const tarball = packedTarball();

afterAll(async () => {
  await stopPrograms();
  rmSync(folder, { recursive: true, force: true });
}, PATIENCE_MS);

function project(name: string) {
  const root = join(folder, name);
  mkdirSync(root);
  writeFileSync(join(root, 'package.json'), '{ "private": true }');
  return root;
}

const query = async (root: string, selector: string) =>
  JSON.parse(await npm(root, 'query', selector, '--silent')).map(({ pkgid }) => pkgid);

async function expectCommandToWork(root: string, ...flags: string[]) {
  const muster = join(root, 'node_modules/.bin/muster');
  await run(root, muster, 'check');
  await run(root, muster, 'check', '--client');
  const args = ['serve', '--server.port=0', '--server.address=127.0.0.1', ...flags];
  const server = new Program(muster, args, { cwd: root, env });
  const url = await eventually(
    () => /Listening at (\S+)/.exec(server.output)?.[1] ?? Promise.reject(new Error(server.output)),
    PATIENCE_MS,
  );
  const headers = { 'content-type': 'application/json', accept: 'application/json' };
  const body = JSON.stringify(registration('ORDERS', 'orders-1'));
  expect((await fetch(`${url}apps/ORDERS`, { method: 'POST', headers, body })).status).toBe(204);
  expect(await (await fetch(`${url}apps/ORDERS`, { headers })).text()).toContain('"orders-1"');
  expect((await fetch(`${url}nothing`)).status).toBe(404);
  expect((await fetch(new URL('/', url))).headers.get('content-type')).toContain('text/html');
  expect(await server.stop()).toBe(0);
}

it('runs the command when nothing else is installed, as with npx', async () => {
  const root = project('alone');
  await npm(root, 'install', tarball);
  await expectCommandToWork(root);
});

it.each(sampleHosts.filter(({ nest }) => nest !== '11.0.0'))(
  'adds neither Express nor an engine warning to an app on Fastify and Nest $nest',
  async ({ nest }) => {
    const root = project(nest);
    await npm(
      root,
      'install',
      ...['common', 'core', 'platform-fastify'].map((name) => `@nestjs/${name}@${nest}`),
    );
    // Some of Nest's own dependencies already need a newer Node, so the test checks only that Muster adds no more.
    const plain = await query(root, TOO_NEW);
    await npm(root, 'install', tarball);
    expect(await query(root, TOO_NEW)).toEqual(plain);
    expect(await query(root, EXPRESS)).toEqual([]);
    await expectCommandToWork(root, '--muster.server.fast-lane=false');
  },
);
