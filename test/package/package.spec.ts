import { existsSync, mkdtempSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { registration } from '../support/instances.js';
import { Program, freePort, stopPrograms } from '../support/processes.js';
import { copyCheckout, createHost, env, nestPackages, npm, readJson, run } from './hosts.js';

const INSTALL_MS = 900_000;
const START_MS = 180_000;
jest.setTimeout(START_MS + 30_000);

const folder = mkdtempSync(join(tmpdir(), 'muster-package-'));
const [clone, nest12, nest11] = ['clone', 'nest12', 'nest11'].map((name) => join(folder, name));
const { name, version } = readJson('package.json');
const tsc = (host: string, ...args: string[]) =>
  run(host, 'node', 'node_modules/typescript/bin/tsc', '--noEmit', ...args);

async function installFromTarball() {
  // `npm pack` builds the package through the `prepare` script, so `npm ci` skips scripts in order not to build
  // twice.
  await npm(clone, 'ci', '--ignore-scripts');
  await npm(clone, 'pack', '--pack-destination', folder);
  await createHost(nest12, {
    type: 'module',
    dependencies: { ...nestPackages(12), [name]: `file:../${name}-${version}.tgz` },
    devDependencies: { '@types/node': '^24', typescript: '~6.0' },
  });
}

const installFromGit = () =>
  createHost(nest11, {
    dependencies: {
      ...nestPackages(11, 'microservices'),
      '@nestjs/axios': '^4',
      axios: '^1',
      [name]: `git+${pathToFileURL(clone)}`,
    },
    devDependencies: {
      '@nestjs/testing': '^11',
      '@types/jest': '^30',
      '@types/node': '^22',
      jest: '^30',
      'ts-jest': '^29',
      typescript: '^5.9',
    },
    jest: { testRegex: '\\.check\\.ts$', transform: { '^.+\\.(t|j)s$': 'ts-jest' }, testEnvironment: 'node' },
  });

/** Starts a registry, registers with it and reads the instance back. */
async function expectToServe(cwd: string, command: string, ...args: string[]) {
  const port = await freePort();
  const settings = { SERVER_PORT: `${port}`, SERVER_ADDRESS: '127.0.0.1' };
  // The program gets a process group of its own, so that one signal also reaches the server, which npm and the
  // Nest CLI start as a grandchild.
  const program = new Program(command, args, { cwd, env: { ...env, ...settings }, detached: true });
  try {
    const url = `http://127.0.0.1:${port}/eureka/apps/ORDERS`;
    const headers = { 'content-type': 'application/json', accept: 'application/json' };
    const body = JSON.stringify(registration('ORDERS', 'orders-1'));
    const register = () => fetch(url, { method: 'POST', headers, body });
    const hasEnded = () => program.child.exitCode !== null;
    const response = await eventually(() => (hasEnded() ? undefined : register()), START_MS, 200);
    expect(response?.status ?? program.output).toBe(204);
    expect(await (await fetch(url, { headers })).text()).toContain('"orders-1"');
  } finally {
    if (program.child.exitCode === null) process.kill(-program.child.pid, 'SIGTERM');
    await program.exited;
  }
}

beforeAll(async () => {
  await copyCheckout(clone);
  await Promise.all([installFromTarball(), installFromGit()]);
}, INSTALL_MS);

afterAll(async () => {
  await stopPrograms();
  rmSync(folder, { recursive: true, force: true });
}, START_MS);

describe.each([
  ['from the tarball, with Nest 12', nest12, 12],
  ['from a git URL, with Nest 11', nest11, 11],
])('installed %s', (_title, host, major) => {
  it('runs muster serve', () => expectToServe(host, join(host, 'node_modules/.bin/muster'), 'serve'));

  it.each(['embedded.mjs', 'embedded.cjs'])('embeds the registry and the client in %s', async (script) => {
    expect(await run(host, 'node', script, `${await freePort()}`)).toBe('found HOST\n');
  });

  it("uses the host's Nest, and brings no deprecated package", () => {
    const installed = Object.entries<any>(readJson(host, 'package-lock.json').packages).filter(
      ([, { dev }]) => !dev,
    );
    const copies = installed.filter(([path]) => path.endsWith('/@nestjs/common'));
    expect(copies.map(([, entry]) => parseInt(entry.version))).toEqual([major]);
    expect(installed.filter(([, { deprecated }]) => deprecated).map(([path]) => path)).toEqual([]);
  });
});

describe('the package', () => {
  it('loads no server code with the client, which needs no optional peer', async () => {
    const loaded = await run(nest12, 'node', 'loaded.mjs', 'nest-muster/client');
    expect(loaded).toContain('/dist/libs/discovery-client/index.js');
    expect(loaded).not.toMatch(/registry-server|commonjs|grpc|@nestjs\/(platform-|schedule)/);
  });

  it('loads neither the registry nor the discovery client with the loader for a Config Server', async () => {
    const loaded = await run(nest12, 'node', 'loaded.mjs', 'nest-muster/config');
    expect(loaded).toContain('/dist/libs/config-client/nest/index.js');
    expect(loaded).not.toMatch(/registry-server|discovery-client|eureka-client/);
  });

  it('says what to install when the gRPC client lacks its peers', async () => {
    const script = `const { balancedGrpcClient } = await import('nest-muster/grpc');
      await balancedGrpcClient('X', { service: 'x' }).useFactory().catch((error) => console.log(error.message));`;
    expect(await run(nest12, 'node', '--input-type=module', '-e', script)).toMatch(
      /npm install .*@grpc\/grpc-js/,
    );
  });

  it('has types that compile without its optional peers', async () => {
    const optional = Object.keys(readJson('package.json').peerDependenciesMeta);
    expect(optional.filter((peer) => existsSync(join(nest12, 'node_modules', peer)))).toEqual([]);
    expect(await tsc(nest12)).toBe('');
  });

  it.each(['nodenext', 'commonjs'])('has types for a CommonJS project with module: %s', async (module) => {
    expect(await tsc(nest11, '--module', module, '--skipLibCheck')).toBe('');
  });

  it("can be tested with the Jest set-up of Nest 11's projects", async () => {
    expect(await run(nest11, 'node', 'node_modules/jest/bin/jest.js')).toMatch(/Tests: +2 passed, 2 total/);
  });

  it('holds no test, source or demo', () => {
    const files = readdirSync(join(nest12, 'node_modules', name), { recursive: true, encoding: 'utf8' });
    expect(files).toContain('dist/libs/index.js');
    expect(files).toContain('deploy/helm/muster/templates/_pod.tpl');
    expect(files.filter((file) => /^(?!node_modules).*(\.spec\.|(?<!\.d)\.ts$|demo)/.test(file))).toEqual([]);
  });
});

describe('a fresh clone', () => {
  it('serves with npm start', () => expectToServe(clone, 'npm', 'start'));

  it('has a lock file that names no host to download from', () => {
    expect(readFileSync('package-lock.json', 'utf8')).not.toContain('"resolved"');
  });
});
