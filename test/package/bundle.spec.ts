// An app that is bundled runs with no node_modules, also where it needs what the client loads late.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from '@jest/globals';
import { selfSigned } from '../support/certificates.js';
import { stopPrograms } from '../support/processes.js';
import { closeStubs, EMPTY_LIST, stubServer } from '../support/stub-servers.js';
import { allHosts, HostApp, PATIENCE_MS, sampleHosts, type Host } from './host-app.js';
import { run } from './hosts.js';

/** Nest names these and does without them. A bundle with no Muster in it must leave them out too. */
const OPTIONAL = [
  '@nestjs/microservices',
  '@nestjs/websockets',
  'class-transformer',
  '@fastify/multipart',
  '@fastify/view',
  '@fastify/static',
];
/** What any ES module that esbuild makes of CommonJS packages needs. */
const REQUIRE =
  "import { createRequire as banner } from 'node:module'; const require = banner(import.meta.url);";

const folder = mkdtempSync(join(tmpdir(), 'muster-bundle-'));
const certificate = selfSigned('registry');

afterAll(async () => {
  await Promise.all([stopPrograms(), closeStubs()]);
  certificate.remove();
  rmSync(folder, { recursive: true });
});

const bundlers = {
  esbuild: ({ root, folders, format }: Host, out: string) =>
    run(
      root,
      'node_modules/.bin/esbuild',
      join(folders.with, 'hello.js'),
      ...['--bundle', '--minify', '--platform=node', `--format=${format}`, `--outfile=${out}/index.js`],
      ...OPTIONAL.map((name) => `--external:${name}`),
      ...(format === 'esm' ? [`--banner:js=${REQUIRE}`] : []),
    ),
  ncc: ({ root, folders }: Host, out: string) =>
    run(
      folders.with,
      join(root, 'node_modules/.bin/ncc'),
      ...['build', 'hello.js', '--no-cache', '--out', out],
      ...OPTIONAL.flatMap((name) => ['--external', `/^${name}/`]),
    ),
};

it.each([
  ...allHosts.filter(({ nest }) => nest !== '11.0.0').map((host) => ({ ...host, bundler: 'esbuild' })),
  // ncc takes a hundred times as long.
  ...sampleHosts.slice(-2).map((host) => ({ ...host, bundler: 'ncc' })),
])(
  'runs as a bundle of $bundler on $title',
  async (host) => {
    const out = join(folder, `${host.bundler}-${host.nest}-${host.platform}-${host.format}`);
    mkdirSync(out);
    await bundlers[host.bundler](host, out);
    const node = await stubServer(
      (request, response) =>
        request.method === 'POST' ? response.writeHead(204).end() : response.end(EMPTY_LIST),
      createServer(certificate),
    );
    const files = {
      'package.json': JSON.stringify({ type: host.format === 'esm' ? 'module' : 'commonjs' }),
      'application.yml': 'spring.application.name: bundled\neureka.client.regoin: misspelt',
      'application.properties': `eureka.client.tls.trust-store=${certificate.trustStore}
        eureka.client.tls.trust-store-password=${certificate.password}`,
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(out, name), text);
    const start = (env = {}) =>
      new HostApp({ ...host, folders: { with: out, without: out } }, 'with', 'index', {
        registry: node,
        env,
      });

    const app = start();
    expect(await (await fetch(await app.url())).text()).toBe('hello');
    await app.says(/Registered BUNDLED/);
    expect(app.output).toMatch(/regoin.*eureka\.client\.region/);
    await app.stop('SIGKILL');

    await start({ MUSTER_CLIENT_STARTUPWAIT: 'soon' }).says(/Invalid muster.client.startup-wait "soon"/);
  },
  PATIENCE_MS,
);
