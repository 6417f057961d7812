import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { cipherOf, loadConfiguration } from '#config';
import { startMuster } from '../support/muster-process.js';
import { freePort } from '../support/processes.js';
import { writeCertificates } from './migration/certificates.js';
import { cleanUp, temporaryFolder } from './support/folders.js';
import { getJson, soon } from './support/http.js';
import { printed, START_MS, startJava } from './support/java.js';
import { RegistryApi } from './support/registry-api.js';

const LOGIN = 'admin:s3cret';
const FOLLOWING = /Following the configuration at/;

let home: string;

beforeEach(() => {
  home = temporaryFolder();
});
afterEach(cleanUp);

function write(path: string, text: string) {
  mkdirSync(dirname(join(home, path)), { recursive: true });
  writeFileSync(join(home, path), text);
}

/** Starts Muster with a login, serving the folder `served`. */
function startServer(args: string[] = []) {
  write('served/application.yml', 'greeting: hello\nlimit: 1\nratio: 0.5\nhosts: [a, b]\nblank:\n');
  write('served/orders-prod.yml', 'limit: 2\n');
  const settings = [
    '--spring.security.user.name=admin',
    '--spring.security.user.password=s3cret',
    '--spring.profiles.active=native',
    `--spring.cloud.config.server.native.search-locations=file:${join(home, 'served')}`,
  ];
  return startMuster([...settings, ...args]);
}

async function startApp(name: string, args: string[], withStarter: boolean, cwd?: string) {
  const port = await freePort();
  const address = [
    `--server.port=${port}`,
    '--server.address=127.0.0.1',
    '--eureka.instance.hostname=127.0.0.1',
  ];
  const program = await startJava(name, [...address, ...args], { withStarter, cwd });
  const get = (path: string) => getJson(`http://127.0.0.1:${port}/${path}`);
  return {
    program,
    value: async (key: string): Promise<string | null> =>
      (await get(`values?key=${encodeURIComponent(key)}`))[key],
    refreshes: (): Promise<number> => get('refreshes'),
  };
}

type App = Awaited<ReturnType<typeof startApp>>;

function startOrders(registryUrl: string, args: string[], withStarter = true) {
  const settings = [
    '--spring.application.name=orders',
    '--spring.profiles.active=prod',
    '--spring.cloud.config.fail-fast=true',
    `--eureka.client.service-url.defaultZone=${registryUrl}/eureka/`,
    '--muster.config.refresh=true',
  ];
  return startApp('config-client', [...settings, ...args], withStarter);
}

/**
 * Edits another application's file and then the app's own. The app must be refreshed once in all, and must answer
 * and be listed as UP all the while.
 */
async function expectOneRefresh(app: App, registry: RegistryApi, ownFile: string) {
  const isListed = async () =>
    (await registry.instances()).some((instance) => instance.app === 'ORDERS' && instance.status === 'UP');
  await printed(app.program, FOLLOWING);
  await soon(async () => expect(await isListed()).toBe(true));
  const watchUntil = async (isOver: () => boolean | Promise<boolean>) => {
    const deadline = Date.now() + 60_000;
    while (!(await isOver()) && Date.now() < deadline) {
      expect({ listed: await isListed(), greeting: await app.value('greeting') }).toEqual({
        listed: true,
        greeting: 'hello',
      });
      await sleep(10);
    }
  };
  const watchFor = (ms: number, end = Date.now() + ms) => watchUntil(() => Date.now() > end);

  write(join(dirname(ownFile), 'billing.yml'), 'limit: 9\n');
  await watchFor(1000);
  expect(await app.refreshes()).toBe(0);

  write(ownFile, 'limit: 3\n');
  await watchUntil(async () => (await app.refreshes()) > 0);
  await watchFor(1000);
  expect({ limit: await app.value('limit'), refreshes: await app.refreshes() }).toEqual({
    limit: '3',
    refreshes: 1,
  });
  expect(app.program.output).not.toMatch(/WARN.*muster\.spring/);
}

describe('a Spring Boot service whose Config Server is Muster', () => {
  it(
    'starts unchanged, with fail-fast and a login',
    async () => {
      const { port } = await startServer();
      const url = `http://${LOGIN}@127.0.0.1:${port}`;
      const app = await startOrders(url, [`--spring.config.import=configserver:${url}/config`], false);

      const values = await Promise.all(['greeting', 'limit', 'hosts[1]'].map(app.value));
      expect(values).toEqual(['hello', '2', 'b']);
    },
    START_MS,
  );

  it(
    'follows its own files over TLS with the starter, and forgets one that is deleted',
    async () => {
      await writeCertificates(home, ['127.0.0.1'], 'changeit');
      const { port } = await startServer([
        `--server.ssl.certificate=${join(home, 'cert.pem')}`,
        `--server.ssl.certificate-private-key=${join(home, 'key.pem')}`,
      ]);
      const trust = ['spring.cloud.config', 'eureka.client'].flatMap((prefix) => [
        `--${prefix}.tls.enabled=true`,
        `--${prefix}.tls.trust-store=file:${join(home, 'trust.p12')}`,
        `--${prefix}.tls.trust-store-password=changeit`,
      ]);
      const url = `https://${LOGIN}@127.0.0.1:${port}`;
      const app = await startOrders(url, [`--spring.config.import=configserver:${url}/config`, ...trust]);
      const ca = readFileSync(join(home, 'cert.pem'), 'utf8');
      const registry = new RegistryApi(`https://127.0.0.1:${port}/eureka`, { login: LOGIN, ca });
      await expectOneRefresh(app, registry, 'served/orders-prod.yml');

      rmSync(join(home, 'served/orders-prod.yml'));
      await soon(async () => expect(await app.value('limit')).toBe('1'));
    },
    START_MS,
  );

  it(
    'follows both names when a served file renames it, and drops a secret that it has decrypted',
    async () => {
      const secret = cipherOf(loadConfiguration({ env: { ENCRYPT_KEY: 'key' } }))?.encrypt('sesame');
      const renaming = 'spring.cloud.config.name: shop\n';
      write('served/orders.yml', `${renaming}token: '{cipher}${secret}'\n`);
      const { port } = await startServer(['--spring.cloud.config.server.encrypt.enabled=false']);
      const url = `http://${LOGIN}@127.0.0.1:${port}`;
      const app = await startOrders(url, [
        `--spring.config.import=configserver:${url}/config`,
        '--encrypt.key=key',
      ]);
      expect(await app.value('token')).toBe('sesame');

      write('served/shop-prod.yml', 'limit: 4\n');
      await soon(async () => expect(await app.value('limit')).toBe('4'));
      write('served/orders.yml', `${renaming}token: plain\n`);
      await soon(async () => expect(await app.value('token')).toBe('plain'));
      expect(app.program.output).not.toMatch(/WARN.*muster\.spring/);
    },
    START_MS,
  );

  it(
    'follows a server that it has found through the registry',
    async () => {
      const { port } = await startServer();
      const registry = new RegistryApi(`http://127.0.0.1:${port}/eureka`, { login: LOGIN });
      await registry.register('CONFIGSERVER', 'config-1', {
        hostName: '127.0.0.1',
        vipAddress: 'configserver',
        port: { $: port, '@enabled': 'true' },
        metadata: { configPath: '/config', user: 'admin', password: 's3cret' },
      });
      const app = await startOrders(`http://${LOGIN}@127.0.0.1:${port}`, [
        '--spring.config.import=configserver:',
        '--spring.cloud.config.discovery.enabled=true',
        // The URL that discovery replaces leads nowhere.
        `--spring.cloud.config.uri=http://127.0.0.1:${await freePort()}`,
      ]);
      await expectOneRefresh(app, registry, 'served/orders-prod.yml');
    },
    START_MS,
  );
});

describe("a JHipster service on Muster, started with JHipster Registry's settings", () => {
  it.each([
    ['Boot 2.7', 'oldest-jhipster', []],
    ['Boot 4.2', 'config-client', ['--spring.cloud.bootstrap.enabled=true']],
  ])(
    'starts and is refreshed on %s',
    async (_, program, args) => {
      const port = await freePort();
      const url = `http://admin:\${jhipster.registry.password}@127.0.0.1:${port}`;
      const folder = 'central-config/localhost-config';
      write(
        `${folder}/application.yml`,
        `greeting: hello
jhipster.security.authentication.jwt.base64-secret: c2hhcmVkIGJ5IHRoZSBmbGVldA==
muster.config.refresh: true
eureka:
  client:
    service-url:
      defaultZone: ${url}/eureka/
`,
      );
      const env = {
        SPRING_PROFILES_ACTIVE: 'dev,api-docs',
        // JHipster's image has this name built in. The other variables are those of its compose file.
        SPRING_SECURITY_USER_NAME: 'admin',
        SPRING_SECURITY_USER_PASSWORD: 'admin',
        JHIPSTER_REGISTRY_PASSWORD: 'admin',
        SPRING_CLOUD_CONFIG_SERVER_COMPOSITE_0_TYPE: 'native',
        SPRING_CLOUD_CONFIG_SERVER_COMPOSITE_0_SEARCH_LOCATIONS: `file:./${folder}/`,
      };
      await startMuster([], { port, cwd: home, env });

      write(
        'service/config/bootstrap.yml',
        `jhipster.registry.password: admin
spring:
  application.name: orders
  profiles.active: prod
  cloud:
    config:
      fail-fast: true
      retry: { initial-interval: 1000, max-interval: 2000, max-attempts: 100 }
      uri: ${url}/config
      name: orders
      profile: prod
      label: main
`,
      );
      write(
        'service/config/application.yml',
        `eureka:
  client:
    healthcheck.enabled: true
    instance-info-replication-interval-seconds: 1
    service-url.defaultZone: ${url}/eureka/
  instance:
    appname: orders
    instanceId: orders:\${spring.application.instance-id:\${random.value}}
`,
      );
      const app = await startApp(program, args, true, join(home, 'service'));
      expect(await app.value('jhipster.security.authentication.jwt.base64-secret')).toMatch(/^c2hh/);

      const registry = new RegistryApi(`http://127.0.0.1:${port}/eureka`, { login: 'admin:admin' });
      await expectOneRefresh(app, registry, `${folder}/orders-prod.yml`);
      await soon(async () => expect(await registry.instances()).toHaveLength(1));
    },
    START_MS,
  );
});
