import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { closeRegistries, startRegistry } from '../support/registry-app.js';
import { closeStubs, emptyRegistry, stubServer } from '../support/stub-servers.js';

const MUSTER = fileURLToPath(new URL('../../dist/apps/registry/muster.js', import.meta.url));
const SERVICE = fileURLToPath(new URL('support/configured-service.mjs', import.meta.url));
const root = mkdtempSync(join(tmpdir(), 'muster-check-'));
let registry;

beforeAll(async () => {
  registry = await startRegistry();
});
afterEach(closeStubs);
afterAll(closeRegistries);
afterAll(() => rmSync(root, { recursive: true }));

/**
 * Creates a service's folder with the given application.yml and other files. The registry's URL goes into
 * bootstrap.yml, which has the lowest precedence, so that a test case can override the URL.
 */
function folderWith(yml, files = {}, url = registry.url) {
  const folder = mkdtempSync(join(root, 'service-'));
  const all = {
    'package.json': '{ "name": "orders" }',
    'bootstrap.yml': `eureka.client.service-url.defaultZone: ${url}`,
    'application.yml': yml,
    ...files,
  };
  for (const [name, text] of Object.entries(all)) writeFileSync(join(folder, name), text);
  return folder;
}

const node = (args, cwd, env = {}) =>
  new Promise<any>((resolve) =>
    execFile(process.execPath, args, { cwd, env, timeout: 25_000 }, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, stdout, stderr }),
    ),
  );
const linesOf = (text, kind) =>
  text
    .split('\n')
    .filter((line) => line.startsWith(`${kind}: `))
    .map((line) => line.slice(kind.length + 2));

// Nest's ConfigModule accepts a colon instead of an equals sign in a .env file, while Node's own parser does not.
const DOTENV = { '.env': 'WORD: hunter2' };
const CASES = {
  'OAuth 2 keys, and others that would stop a registry': {
    yml: 'spring.security.oauth2.client.provider.a.issuer-uri: x\nsecurity.require-ssl: true\nserver.ssl.key-store: gone.p12',
  },
  "a misspelt key, a registry's key and a fixed instance with a path": {
    yml: 'eureka.client.fetch-registri: true\neureka.server.disable-delta: true\nspring.cloud.discovery.client.simple.instances.a[0].uri: http://127.0.0.1:1/a',
    warnings: 3,
  },
  'no name': { yml: '', files: { 'package.json': '{}' }, warnings: 1 },
  "the package's name in a placeholder": { yml: 'muster.client.username: ${spring.application.name}' },
  "a registry's JVM options": { yml: '', env: { JAVA_OPTS: '-Deureka.client.fetch-registry=maybe' } },
  'a bad value that a client which is switched off never reads': {
    yml: 'eureka.client.enabled: false\nmuster.client.max-response-bytes: many',
    flags: ['unregistered'],
  },
  'a bad value in a profile': {
    yml: '',
    files: { 'application-prod.yml': 'muster.client.drain-period: soon' },
    env: { SPRING_PROFILES_ACTIVE: 'prod' },
    error: /drain-period/,
  },
  'a bad URL': { yml: 'eureka.client.service-url.defaultZone: registry:8761', error: /not a registry URL/ },
  'a missing trust store': {
    yml: 'eureka.client.tls: { enabled: true, trust-store: gone.pem }',
    error: /gone.pem/,
  },
  'a bad setting of the balancer': { yml: 'muster.loadbalancer.timeout: never ever', error: /timeout/ },
  'an id that no registry takes': { yml: 'eureka.instance.instance-id: ..', error: /cannot be registered/ },
  'a password in .env, with ConfigModule': {
    yml: 'muster.client: { username: me, password: "${WORD}" }',
    files: { ...DOTENV, 'package.json': '{ "name": "orders", "dependencies": { "@nestjs/config": "*" } }' },
    flags: ['dotenv'],
  },
  'a password in .env, without ConfigModule': {
    yml: 'muster.client: { username: me, password: "${WORD}" }',
    files: DOTENV,
    error: /nothing sets/,
  },
};

describe('muster check --client', () => {
  it.each(Object.entries<any>(CASES))(
    'agrees with the app about %s',
    async (_, { yml, files, env, flags = [], error, warnings = 0 }) => {
      const folder = folderWith(yml, files);
      const [service, check] = await Promise.all([
        node([SERVICE, ...flags], folder, env),
        node([MUSTER, 'check', '--client'], folder, env),
      ]);
      const started = JSON.parse(service.stdout);
      expect(started.error).toEqual(error && expect.stringMatching(error));
      expect(started.warnings).toHaveLength(warnings);

      expect(linesOf(check.stderr, 'error')).toEqual(started.error?.split('\n') ?? []);
      expect(linesOf(check.stderr, 'warning').toSorted()).toEqual(started.warnings.toSorted());
      expect(check.code).toBe(error ? 1 : 0);
      expect(check.stdout + check.stderr).not.toContain('hunter2');
    },
  );

  it("contacts nothing, prints a service's values, and says what depends on its code", async () => {
    const { url, server } = await stubServer(emptyRegistry);
    let connections = 0;
    server.on('connection', () => connections++);
    const yml = `muster.client.wait-for-listen: false
eureka.client: { should-enforce-registration-at-init: true, should-enforce-fetch-registry-at-init: true, healthcheck.enabled: true }`;
    const args = [MUSTER, 'check', '--client', '--json', '--changed', '--muster.loadbalancer.timeout=2s'];
    const { code, stdout } = await node(args, folderWith(yml, {}, url));
    expect([code, connections]).toEqual([0, 0]);
    expect(JSON.parse(stdout)).toEqual({
      values: expect.arrayContaining([
        { key: 'eureka.client.service-url.defaultZone', value: url, source: 'bootstrap.yml:1' },
        expect.objectContaining({ key: 'muster.loadbalancer.timeout', source: 'the command line' }),
      ]),
      warnings: [expect.stringContaining('only if its code provides a HealthCheckHandler')],
    });
  });
});
