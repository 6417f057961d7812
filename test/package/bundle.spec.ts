// Checks that a bundled app runs without node_modules, even when it needs the dependencies that Muster loads
// lazily, such as the YAML parser.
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

/**
 * Packages that Nest imports only if they are installed. Any bundle of a Nest app must mark them as external, with
 * or without Muster.
 */
const OPTIONAL = [
  '@nestjs/microservices',
  '@nestjs/websockets',
  'class-transformer',
  '@fastify/multipart',
  '@fastify/view',
  '@fastify/static',
];
/**
 * A banner that defines `require`. Every ES module bundle that esbuild builds from CommonJS packages needs one.
 */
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
  // ncc is about a hundred times slower than esbuild, so it runs on two hosts only.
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
