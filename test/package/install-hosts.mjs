// Jest's global set-up for the package suite: packs what `npm run build` made, and installs it in each host.
// A narrowed run reuses the installations of the run before it. A whole run starts from nothing.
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
  // These five must agree on the API's version, which their latest releases need not.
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

/** Packs a copy that has no scripts, since npm would build again whatever it is told. */
export async function pack(folder) {
  const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
  rmSync(folder, { recursive: true, force: true });
  write(join(folder, 'package.json'), JSON.stringify({ ...manifest, scripts: undefined }));
  for (const top of new Set(manifest.files.map((pattern) => pattern.split('/')[0])))
    cpSync(top, join(folder, top), { recursive: true });
  await npm(folder, 'pack');
  const bytes = readFileSync(join(folder, `${manifest.name}-${manifest.version}.tgz`));
  // npm unpacks a tarball anew only if its name is new.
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
  // Some packages of 11.0.0 name Nest 10 as their peer.
  await npm(root, 'install', ...(nest === '11.0.0' ? ['--legacy-peer-deps'] : []));
}

/** An app imports `#muster` and `#platform`, which each folder maps to one of fixtures/apps/variants. */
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
