import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Module } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { configServer } from '#config-client/nest/index';
import { DiscoveryClientModule } from '#discovery-client/index';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { freePort } from '../support/processes.js';
import { OVERRIDES, remoteCases } from './config-client/cases.js';
import { type Case, loadWithSpring, readWithMuster } from './configuration/loaders.js';
import { cleanUp, temporaryFolder } from './support/folders.js';
import { START_MS, startJava } from './support/java.js';

const LOGIN = { authorization: `Basic ${btoa('admin:from-the-server')}` };
let repository: string;
let url: string;

/** Gives the Config Server these files for one application. */
function serve(name: string, files: Record<string, string>) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(repository, name, path)), { recursive: true });
    writeFileSync(join(repository, name, path), text);
  }
}

beforeAll(async () => {
  repository = temporaryFolder();
  const port = await freePort();
  url = `http://127.0.0.1:${port}`;
  await startJava('config-server', [
    `--server.port=${port}`,
    '--server.address=127.0.0.1',
    '--spring.profiles.active=native',
    `--spring.cloud.config.server.native.search-locations=file:${repository}/{application}/`,
    ...OVERRIDES,
  ]);
}, START_MS);
afterAll(cleanUp);

describe("from Spring's Config Server", () => {
  it('configServer() gives a Nest app its values', async () => {
    serve('shop', {
      'shop.yml': `shop:
        pool-size: 10
        cache: on
        url: postgres://\${NO_SUCH_HOST:localhost}/shop
        replicas: [a, b]
        pages: { 404: gone }
        hosts: { "[a.com]": 1 }
        id: 1234567890123456789`,
      'shop-prod.yml': 'shop.replicas: [c]',
    });
    const loader = configServer({
      spring: {
        application: { name: 'shop' },
        profiles: { active: 'prod' },
        config: { import: `configserver:${url}` },
      },
    });
    @Module({ imports: [ConfigModule.forRoot({ ignoreEnvFile: true, load: [loader] })] })
    class AppModule {}
    const app = await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
    const values = app.get(ConfigService).get('shop');
    await app.close();
    expect(values).toEqual({
      'pool-size': 10,
      cache: true,
      url: 'postgres://localhost/shop',
      replicas: ['c'],
      pages: { 404: 'gone' },
      hosts: { 'a.com': 1 },
      id: '1234567890123456789',
    });
  });

  it('a registry gets its login, and a Nest service gets the registry and its metadata', async () => {
    serve('registry', {
      'registry.yml': 'spring.security.user: { name: admin, password: not-in-prod }',
      'registry-prod.yml': 'spring.security.user.password: from-the-server',
    });
    const cwd = temporaryFolder();
    const bootstrap = `spring: { application.name: registry, cloud.config: { uri: "${url}", fail-fast: true } }`;
    writeFileSync(join(cwd, 'bootstrap.yml'), bootstrap);
    const registry = await startMuster(['--spring.profiles.active=prod'], { cwd });
    expect(await registry.status('GET', 'apps')).toBe(401);

    serve('orders', {
      'application.yml': `eureka.client.service-url.defaultZone: http://admin:from-the-server@127.0.0.1:${registry.port}/eureka/`,
      'orders.yml':
        'eureka.instance: { hostname: 127.0.0.1, metadata-map.team: "${spring.application.name}-team" }',
    });
    const client = DiscoveryClientModule.forRoot({
      name: 'orders',
      spring: { config: { import: `configserver:${url}` } },
      muster: { client: { drainPeriod: 0 } },
    });
    @Module({ imports: [client] })
    class AppModule {}
    const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
    try {
      await app.listen(0, '127.0.0.1');
      await eventually(async () => {
        const { text } = await registry.send('GET', 'apps/ORDERS', undefined, LOGIN);
        expect(text).toContain('orders-team');
      });
    } finally {
      await app.close();
    }
  });
});

describe("Muster and Spring's client", () => {
  const START_CASES: Record<string, (down: string) => Case> = {
    'a required import': (down) => ({ args: [`--spring.config.import=configserver:${down}`] }),
    'an optional import': (down) => ({ args: [`--spring.config.import=optional:configserver:${down}`] }),
    'an optional import with fail-fast': (down) => ({
      args: [`--spring.config.import=optional:configserver:${down}`, '--spring.cloud.config.fail-fast=true'],
    }),
    'fail-fast as a parameter': (down) => ({
      args: [`--spring.config.import=optional:configserver:${down}?fail-fast=true&max-attempts=1`],
    }),
    'an optional import that is switched off': (down) => ({
      args: [`--spring.config.import=optional:configserver:${down}`, '--spring.cloud.config.enabled=false'],
    }),
    'a second URL': (down) => ({
      args: ['--spring.config.import=configserver:', `--spring.cloud.config.uri=${down},${url}`],
    }),
    'a second URL only for timeouts': (down) => ({
      args: [
        '--spring.config.import=configserver:',
        `--spring.cloud.config.uri=${down},${url}`,
        '--spring.cloud.config.multiple-uri-strategy=connection-timeout-only',
      ],
    }),
    'the bootstrap keys': (down) => ({ files: { 'bootstrap.yml': `spring.cloud.config.uri: ${down}` } }),
    'the bootstrap keys with fail-fast': (down) => ({
      files: { 'bootstrap.yml': `spring.cloud.config: { uri: "${down}", fail-fast: true }` },
    }),
    'an unset password': () => ({
      args: [`--spring.config.import=configserver:${url}`, '--spring.cloud.config.password=${UNSET}'],
    }),
    'an unset password in the URL': () => ({
      args: [`--spring.config.import=configserver:${url.replace('//', '//me:${UNSET}@')}`],
    }),
    'an unset URL': () => ({ args: ['--spring.config.import=configserver:${UNSET}'] }),
    'an unset URL that is optional': () => ({
      args: ['--spring.config.import=optional:configserver:${UNSET}'],
    }),
    'an unset URL that is switched off': () => ({
      args: ['--spring.config.import=optional:configserver:${UNSET}', '--spring.cloud.config.enabled=false'],
    }),
  };
  let generated: ReturnType<typeof remoteCases>;
  let failing: (Case & { title: string })[];
  const springValues = new Map<Case, { entries?: Record<string, string> } | undefined>();

  beforeAll(async () => {
    generated = remoteCases(
      url,
      Number(process.env.CONFIGURATION_SEED ?? 1),
      Number(process.env.CONFIGURATION_CASES ?? 96),
    );
    for (const { name, remote } of generated) serve(name, remote);
    serve('starts', { 'starts.yml': 'eureka.sample.text: read' });
    const env = { SPRING_APPLICATION_NAME: 'starts', SPRING_CLOUD_CONFIG_RETRY_MAXATTEMPTS: '1' };
    const failures = { refused: `http://127.0.0.1:${await freePort()}`, '404': `${url}/no/such/path/at/all` };
    failing = Object.entries(failures).flatMap(([failure, down]) =>
      Object.entries(START_CASES).map(([title, make]) => ({
        ...make(down),
        env,
        title: `${title}, ${failure}`,
      })),
    );
    const cases = [...generated, ...failing];
    const outcomes = await loadWithSpring(cases, true);
    cases.forEach((each, index) => springValues.set(each, outcomes[index].values));
  }, START_MS);

  it('rank every source alike', async () => {
    for (const each of generated) {
      const { name } = each;
      expect({ name, ...(await readWithMuster(each)) }).toEqual({ name, values: springValues.get(each) });
    }
    // Two clients that both read nothing from the server would also agree.
    const read = generated.filter((each) => springValues.get(each)?.entries?.own0own === 'own');
    expect(read.length).toBeGreaterThan(0.75 * generated.length);
  });

  it('agree on which failures stop the start', async () => {
    for (const each of failing) {
      const { title } = each;
      const { values } = await readWithMuster(each).catch(() => ({ values: undefined }));
      expect({ title, values }).toEqual({ title, values: springValues.get(each) });
    }
    expect(failing.filter((each) => springValues.get(each) === undefined).length).toBeGreaterThan(5);
  });
});
