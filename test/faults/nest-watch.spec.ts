import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterEach, expect, it, jest } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { startMuster, type MusterProcess } from '../support/muster-process.js';
import { freePort, Program, stopPrograms } from '../support/processes.js';

const PATIENCE_MS = 60_000;
jest.setTimeout(4 * PATIENCE_MS);

const NEST = resolve('node_modules/.bin/nest');
const cleanUps: (() => void)[] = [];

afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) cleanUp();
  await stopPrograms();
});

const source = (version: number) => `
import { NestFactory } from '@nestjs/core';
import { DiscoveryClientModule } from 'nest-muster/client';

async function main() {
  const app = await NestFactory.create({ module: class App {}, imports: [DiscoveryClientModule.forRoot()] });
  app.use('/version', (_request, response) => response.end('${version}'));
  app.use('/endless', (_request, response) => response.flushHeaders());
  app.connectMicroservice({ options: { host: '127.0.0.1', port: Number(process.env.TCP_PORT) } });
  await app.enableShutdownHooks().startAllMicroservices();
  await app.listen(process.env.PORT, '127.0.0.1');
}
void main();
`;

/**
 * Runs the Nest CLI in a new project. The project's app listens on an HTTP port and a TCP port, and is configured to
 * keep serving for an hour after a shutdown signal (its drain period).
 */
async function nest(registry: MusterProcess, ...args: string[]) {
  const cwd = mkdtempSync(join(tmpdir(), 'muster-watch-'));
  cleanUps.push(() => rmSync(cwd, { recursive: true, force: true }));
  for (const folder of ['src', 'node_modules']) mkdirSync(join(cwd, folder));
  for (const name of ['@nestjs', 'typescript'])
    symlinkSync(resolve('node_modules', name), join(cwd, 'node_modules', name));
  symlinkSync(resolve('.'), join(cwd, 'node_modules/nest-muster'));
  const compilerOptions = {
    module: 'nodenext',
    rootDir: 'src',
    outDir: 'dist',
    noCheck: true,
    noResolve: true,
  };
  writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions, include: ['src'] }));
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ name: 'orders', type: 'module' }));
  const save = (version: number) => writeFileSync(join(cwd, 'src/main.ts'), source(version));
  save(1);

  const PORT = `${await freePort()}`;
  const env = {
    ...process.env,
    PORT,
    TCP_PORT: `${await freePort()}`,
    EUREKA_INSTANCE_INSTANCEID: 'a',
    EUREKA_CLIENT_SERVICEURL_DEFAULTZONE: registry.url,
    MUSTER_CLIENT_DRAINPERIOD: '1h',
    MUSTER_CLIENT_MINDRAINPERIOD: '1h',
  };
  const cli = new Program(process.execPath, [NEST, ...args], { cwd, env, detached: true });
  const signalAll = (signal: NodeJS.Signals) => process.kill(-cli.child.pid!, signal);
  cleanUps.push(() => signalAll('SIGKILL'));
  const serves = async (version: number) => {
    const answer = () => fetch(`http://127.0.0.1:${PORT}/version`, { headers: { connection: 'close' } });
    await eventually(async () => {
      if (!cli.output.includes('EADDRINUSE')) expect(await (await answer()).text()).toBe(`${version}`);
    }, PATIENCE_MS);
    expect(cli.output).not.toContain('EADDRINUSE');
  };
  await serves(1);
  await eventually(() => expect(cli.output).toContain('Registered ORDERS'), PATIENCE_MS);
  return { cli, PORT, save, serves, signalAll };
}

async function polledRegistry() {
  const registry = await startMuster();
  await (await fetch(`${registry.url}apps`, { headers: { 'user-agent': 'Java-EurekaClient/v2' } })).text();
  return registry;
}

it('comes back after every save under nest start --watch, even while the registry is frozen', async () => {
  const registry = await polledRegistry();
  const { PORT, save, serves } = await nest(registry, 'start', '--watch');
  // A call in flight must not keep the old process, and with it the old code, alive.
  const inFlight = (await fetch(`http://127.0.0.1:${PORT}/endless`)).text().catch(() => 'cut');
  save(2);
  await serves(2);
  expect(await inFlight).toBe('cut');
  await eventually(async () => expect(await registry.listed()).toEqual({ 'ORDERS/a': 'UP' }), PATIENCE_MS);
  registry.program.signal('SIGSTOP');
  save(3);
  await serves(3);
});

it('drains under nest start without --watch, though the signal ends the CLI and its shell too', async () => {
  const registry = await polledRegistry();
  const { cli, serves, signalAll } = await nest(registry, 'start');
  signalAll('SIGTERM');
  await eventually(() => expect(cli.output).toContain('until callers have noticed'), PATIENCE_MS);
  expect(await registry.listed()).toEqual({});
  await serves(1);
});
