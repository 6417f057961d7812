// Jest's global set-up for the package suite. It packs what `npm run build` made, and installs the tarball in a
// host project for each version of Nest. A run that the HOSTS variable narrows reuses the previous run's
// installations, and a full run installs from scratch.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { transformSync } from '@swc/core';
import { HOSTS_FOLDER, allHosts, cleanEnv, isNarrowed, sampleHosts } from './matrix.mjs';

const APPS = 'test/package/fixtures/apps';
const LOCKSTEP =
  'common core microservices platform-express platform-fastify platform-socket.io testing websockets';
const OTHERS = {
  '@fastify/static': '*',
  '@grpc/grpc-js': '^1',
  '@grpc/proto-loader': '^0.8',
  // These five OpenTelemetry packages must support the same API version, which their latest releases do not always
  // do, so they are pinned.
  '@opentelemetry/api': '~1.9',
  '@opentelemetry/instrumentation': '^0.223',
  '@opentelemetry/instrumentation-http': '^0.223',
  '@opentelemetry/instrumentation-undici': '^0.33',
  '@opentelemetry/sdk-trace-node': '~2.12',
  '@vercel/ncc': '*',
  axios: '^1',
  esbuild: '*',
  'reflect-metadata': '^0.2',
  rxjs: '^7',
  'socket.io-client': '^4',
  undici: '^6',
};

const npm = (cwd, ...args) =>
  promisify(execFile)('npm', [...args, '--no-audit', '--no-fund', '--prefer-offline'], {
    cwd,
    env: cleanEnv,
  });

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

/**
 * Packs the built package and returns the tarball's path. It packs a copy without scripts, because `npm pack`
 * would otherwise run the `prepare` build again, whatever flags it is given.
 */
export async function pack(folder) {
  const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
  rmSync(folder, { recursive: true, force: true });
  write(join(folder, 'package.json'), JSON.stringify({ ...manifest, scripts: undefined }));
  for (const top of new Set(manifest.files.map((pattern) => pattern.split('/')[0])))
    cpSync(top, join(folder, top), { recursive: true });
  await npm(folder, 'pack');
  const bytes = readFileSync(join(folder, `${manifest.name}-${manifest.version}.tgz`));
  // The tarball is named after its content, because npm reinstalls a tarball only if its name has changed.
  const tarball = join(folder, `${createHash('sha256').update(bytes).digest('hex')}.tgz`);
  write(tarball, bytes);
  return tarball;
}

async function install({ nest, root }, tarball) {
  const is12 = nest === '12';
  const dependencies = {
    ...OTHERS,
    ...Object.fromEntries(LOCKSTEP.split(' ').map((name) => [`@nestjs/${name}`, nest])),
    '@nestjs/config': is12 ? '^12' : '^4',
    '@nestjs/swagger': is12 ? '^12' : '^11',
    '@nestjs/terminus': is12 ? '^12' : '^11',
    'nest-muster': `file:${tarball}`,
  };
  write(join(root, 'package.json'), JSON.stringify({ name: 'host', private: true, dependencies }));
  // Some Nest packages of version 11.0.0 still declare Nest 10 as their peer dependency, which npm would refuse.
  await npm(root, 'install', ...(nest === '11.0.0' ? ['--legacy-peer-deps'] : []));
}

/**
 * Compiles fixtures/apps twice for a host, with and without Muster. The apps import `#muster` and `#platform`, and
 * each output folder's package.json maps those to files in fixtures/apps/variants.
 */
function compileApps({ platform, format, folders }) {
  const options = {
    swcrc: false,
    jsc: {
      target: 'es2023',
      parser: { syntax: 'typescript', decorators: true },
      transform: { legacyDecorator: true, decoratorMetadata: true },
    },
    module: { type: format === 'esm' ? 'es6' : 'commonjs' },
  };
  for (const [side, folder] of Object.entries(folders)) {
    rmSync(folder, { recursive: true, force: true });
    cpSync(APPS, folder, { recursive: true, filter: (path) => !path.endsWith('.ts') });
    for (const name of readdirSync(APPS, { recursive: true }).filter((each) => each.endsWith('.ts'))) {
      const { code } = transformSync(readFileSync(join(APPS, name), 'utf8'), options);
      write(join(folder, name.replace(/ts$/, 'js')), code);
    }
    const imports = { '#muster': `./variants/${side}.js`, '#platform': `./variants/${platform}.js` };
    const type = format === 'esm' ? 'module' : 'commonjs';
    write(join(folder, 'package.json'), JSON.stringify({ name: 'host', type, imports }));
  }
}

export default async function installHosts() {
  if (!existsSync('dist/commonjs')) throw new Error('The package suite needs `npm run build` first');
  if (!isNarrowed) rmSync(HOSTS_FOLDER, { recursive: true, force: true });
  const tarball = await pack(join(HOSTS_FOLDER, 'packed'));
  await Promise.all(sampleHosts.map((host) => install(host, tarball)));
  allHosts.forEach(compileApps);
}
