// A Nest app with `configServer()` follows a real registry that serves a folder.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, it, jest } from '@jest/globals';
import { type INestApplicationContext, Module } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { configServer } from '#config-client/nest/index';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { freePort, stopPrograms } from '../support/processes.js';

const PATIENCE_MS = 60_000;
jest.setTimeout(3 * PATIENCE_MS);

let folder: string;
let app: INestApplicationContext | undefined;

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'muster-refresh-'));
  write('orders.yml', 'db: {pool-size: 5, replicas: [a, b]}');
});

afterEach(async () => {
  await app?.close();
  await stopPrograms();
  rmSync(folder, { recursive: true });
});

const write = (name: string, text: string) => writeFileSync(join(folder, name), `${text}\n`);
const soon = (check: () => unknown) => eventually(check, PATIENCE_MS);

function startRegistry(port = 0) {
  const settings = [
    '--spring.profiles.active=native',
    `--spring.cloud.config.server.native.search-locations=file:${folder}`,
    '--spring.security.user.name=orders',
    '--spring.security.user.password=secret',
    '--eureka.client.register-with-eureka=false',
    '--eureka.client.fetch-registry=false',
  ];
  return startMuster(settings, { port });
}

async function startApp(ports: number[], prefix = '') {
  const urls = ports.map((port) => `http://orders:secret@127.0.0.1:${port}/config`);
  const spring = {
    application: { name: 'orders' },
    profiles: { active: 'prod' },
    config: { import: `${prefix}configserver:${urls.join(',')}` },
  };
  @Module({ imports: [ConfigModule.forRoot({ ignoreEnvFile: true, load: [configServer({ spring })] })] })
  class App {}
  app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
  const config = app.get(ConfigService);
  const changes: unknown[][] = [];
  config.changes$.subscribe(({ path, newValue }) => changes.push([path, newValue]));
  return { config, changes };
}

it('follows edits, and keeps its values through a broken file and a restart of the registry', async () => {
  const registry = await startRegistry();
  const { config, changes } = await startApp([registry.port]);
  expect(config.get('db')).toEqual({ 'pool-size': 5, replicas: ['a', 'b'] });

  write('orders-prod.yml', 'db: {replicas: [c]}');
  await soon(() => expect(changes).toEqual([['db.replicas', ['c']]]));

  write('orders.yml', 'db: {pool-size: [');
  write('application.yml', 'shared: true');
  await soon(() => expect(changes.slice(1)).toEqual([['shared', true]]));
  expect(config.get('db.pool-size')).toBe(5);

  await registry.program.stop();
  write('orders.yml', 'db: {pool-size: 6}');
  await startRegistry(registry.port);
  await soon(() => expect(changes.slice(2)).toEqual([['db.pool-size', 6]]));
});

it('moves to the next registry when its own is killed', async () => {
  const [first, second] = await Promise.all([startRegistry(), startRegistry()]);
  const { config } = await startApp([first.port, second.port]);
  await first.program.stop('SIGKILL');
  for (const size of [6, 7]) {
    write('orders.yml', `db: {pool-size: ${size}}`);
    await soon(() => expect(config.get('db.pool-size')).toBe(size));
  }
});

it('takes the values of an optional registry that starts after the app', async () => {
  const port = await freePort();
  const { config } = await startApp([port], 'optional:');
  expect(config.get('db')).toBeUndefined();
  await startRegistry(port);
  await soon(() => expect(config.get('db.pool-size')).toBe(5));
});
