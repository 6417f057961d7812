// Checks that programs written for release 0.1.0, and data stored by it, still work with the current package. The
// programs in fixtures/release-0.1.0 are that release's demo and every sample of its manual, and must never be
// edited.
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, it, jest } from '@jest/globals';
import { RedisServer } from '../faults/redis/servers.js';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { freePort, Program, stopPrograms } from '../support/processes.js';
import { RegistryHttp } from '../support/registry-http.js';
import { PATIENCE_MS } from './host-app.js';
import { createHost, env, nestPackages, packedTarball, readJson, run } from './hosts.js';

const STORED = 'test/faults/fixtures/release-0.1.0';
const folder = mkdtempSync(join(tmpdir(), 'muster-released-'));
const host = join(folder, 'host');
const examples = join(host, 'release-0.1.0');

jest.setTimeout(5 * PATIENCE_MS);
afterEach(stopPrograms);
afterAll(() => rmSync(folder, { recursive: true, force: true }));

beforeAll(async () => {
  await createHost(host, {
    type: 'module',
    dependencies: {
      ...nestPackages(12, 'axios', 'microservices', 'terminus', 'testing'),
      '@jest/globals': '^30',
      '@types/node': '^20',
      axios: '^1',
      ioredis: '^5',
      jest: '^30',
      'nest-muster': packedTarball(),
      typescript: '~6.0',
    },
  });
  const tsconfig = {
    extends: '../tsconfig.json',
    compilerOptions: { skipLibCheck: true },
    files: [],
    include: ['**/*.ts'],
  };
  writeFileSync(join(examples, 'tsconfig.json'), JSON.stringify(tsconfig));
  // The samples are compiled here in the set-up, so a type error in any of them fails every test of this file.
  await run(host, 'node', 'node_modules/typescript/bin/tsc', '-p', examples);
}, 10 * PATIENCE_MS);

it('its demo runs', async () => {
  expect(await run(host, 'node', join(examples, 'demo/main.js'))).toMatch(/^While A stops: .* 0 failed\)$/m);
});

it('its sample tests pass', async () => {
  const config = JSON.stringify({
    rootDir: join(examples, 'testing'),
    testRegex: 'spec\\.js$',
    transform: {},
  });
  const args = [
    '--experimental-vm-modules',
    'node_modules/jest/bin/jest.js',
    '--runInBand',
    '--config',
    config,
  ];
  expect(await run(host, 'node', ...args)).toMatch(/Tests: +3 passed, 3 total/);
});

it('its sample modules start and stop', async () => {
  const samples = readdirSync(examples, { recursive: true, encoding: 'utf8' })
    .filter((name) => /\/\d\.js$/.test(name))
    .filter((name) => !/listen\(|registry-1/.test(readFileSync(join(examples, name), 'utf8')));
  const script = `import { NestFactory } from '@nestjs/core';
    import { DiscoveryClientModule } from 'nest-muster/client';
    for (const name of ${JSON.stringify(samples)}) {
      for (const [key, module] of Object.entries(await import('./release-0.1.0/' + name))) {
        if (!key.endsWith('Module')) continue;
        const imports = key === 'AppModule' ? [module] : [DiscoveryClientModule.forRoot(), module];
        const app = await NestFactory.create({ module: class Host {}, imports }, { logger: ['error'] });
        await app.listen(0, '127.0.0.1');
        await app.close();
        console.log('started', name);
      }
    }`;
  const { url } = await startMuster();
  const settings = { EUREKA_CLIENT_SERVICEURL_DEFAULTZONE: url, MUSTER_CLIENT_DRAINPERIOD: '0' };
  const program = new Program('node', ['--input-type=module', '-e', script], {
    cwd: host,
    env: { ...env, ...settings },
  });
  expect([await program.exited, program.output.match(/^started/gm)?.length ?? program.output]).toEqual([
    0, 5,
  ]);
});

const STORES = {
  folder: async (dir) => [`--muster.storage.dir=${join(dir, 'state')}`],
  redis: async (dir) => {
    const { url } = await new RedisServer(await freePort(), ['save ""'], [], dir).says(/Ready to accept/);
    return [`--muster.cluster.redis.url=${url}`];
  },
};

it.each(Object.keys(STORES))('the %s that it wrote opens whole', async (store) => {
  const dir = join(folder, store);
  cpSync(STORED, dir, { recursive: true });
  const port = await freePort();
  const args = [
    'serve',
    `--server.port=${port}`,
    '--server.address=127.0.0.1',
    ...(await STORES[store](dir)),
  ];
  const server = new Program(join(host, 'node_modules/.bin/muster'), args, { cwd: host, env });
  const essentials = ({ applications }) =>
    applications.application
      .flatMap(({ instance }) => instance)
      .map(({ app, instanceId, status, overriddenStatus, metadata }) => ({
        app,
        instanceId,
        status,
        overriddenStatus,
        metadata,
      }))
      .toSorted((a, b) => a.instanceId.localeCompare(b.instanceId));
  const listed = await eventually(
    () => new RegistryHttp(`http://127.0.0.1:${port}/eureka/`).json('apps'),
    PATIENCE_MS,
  );
  expect(essentials(listed)).toEqual(essentials(readJson(STORED, `listed-with-${store}.json`)));
  expect(await server.stop()).toBe(0);
});
