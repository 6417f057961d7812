import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Module } from '@nestjs/common';
import { ConfigModule, registerAs } from '@nestjs/config';
import { ModulesContainer, NestFactory } from '@nestjs/core';
import { hostConfigSource, loadConfiguration } from '../index.js';

@Module({
  providers: [
    {
      provide: 'configuration',
      inject: [ModulesContainer],
      useFactory: async (modules) => loadConfiguration({ env: {}, host: await hostConfigSource(modules) }),
    },
  ],
})
class Library {}

async function configurationIn(imports) {
  @Module({ imports })
  class Host {}
  const app = await NestFactory.createApplicationContext(Host, { logger: false, abortOnError: false });
  const configuration = app.get('configuration');
  await app.close();
  return configuration;
}

describe("a host's @nestjs/config", () => {
  const hostModules = () => [
    ConfigModule.forRoot({ ignoreEnvFile: true, load: [() => delay(50, { eureka: { region: 'eu' } })] }),
    ConfigModule.forFeature(registerAs('muster', () => delay(80, { zones: ['a'] }))),
  ];

  it.each([
    ['before', () => [...hostModules(), Library]],
    ['after', () => [Library, ...hostModules()]],
  ])('is waited for when it is imported %s the library, and is not global', async (_, imports) => {
    const configuration = await configurationIn(imports());
    expect([configuration.get('eureka.region'), configuration.get('muster.zones[0]')]).toEqual(['eu', 'a']);
  });

  it('may be absent', async () => {
    expect((await configurationIn([Library])).isSet('eureka')).toBe(false);
  });

  it("is not confused with an app's own class of the same name", async () => {
    const configuration = await configurationIn([Library, { module: class ConfigModule {} }]);
    expect(configuration.warnings([], [])).toEqual([]);
  });

  it('is read without a warning', async () => {
    expect((await configurationIn([Library, ...hostModules()])).warnings([], [])).toEqual([]);
  });

  it('is reported when it keeps its values under another token', async () => {
    class LaterConfigModule {
      static envVariablesLoaded = Promise.resolve();
    }
    const providers = [{ provide: 'ANOTHER_TOKEN', useFactory: () => ({ eureka: { region: 'eu' } }) }];
    const configuration = await configurationIn([Library, { module: LaterConfigModule, providers }]);
    expect(configuration.warnings([], [])).toEqual([
      expect.stringMatching(/@nestjs\/config has moved.*forRootAsync/),
    ]);
  });

  it('is read as it stands, with a warning, when Nest has no signal to wait for', async () => {
    const providers = new Map([['CONFIGURATION_TOKEN', { instance: { a: 1 } }]]);
    const container = new Map([['id', { metatype: ConfigModule, providers }]]);
    expect(await hostConfigSource(container)).toMatchObject({
      values: { a: 1 },
      notes: [expect.stringContaining('Nest has moved InstanceWrapper.settlementSignal')],
    });
  });

  it('is not read after one of its loaders has failed', async () => {
    const settlementSignal = { asPromise: async () => new Error('vault is sealed') };
    const providers = new Map([['loader', { settlementSignal }]]);
    const container = new Map([['id', { metatype: ConfigModule, providers }]]);
    await expect(hostConfigSource(container)).rejects.toThrow('vault is sealed');
  });

  it('fails the start with its own error', async () => {
    const load = [() => delay(10).then(() => Promise.reject(new Error('vault is sealed')))];
    await expect(
      configurationIn([Library, ConfigModule.forRoot({ ignoreEnvFile: true, load })]),
    ).rejects.toThrow('vault is sealed');
  });
});

describe("a host's .env", () => {
  const [cwd, env] = [process.cwd(), process.env];
  afterEach(() => {
    const folder = process.cwd();
    process.chdir(cwd);
    process.env = env;
    if (folder !== cwd) rmSync(folder, { recursive: true });
  });

  function configurationWith(options) {
    process.chdir(mkdtempSync(join(tmpdir(), 'muster-env-')));
    process.env = {};
    writeFileSync('.env', 'PORT=1\r\n# EUREKA_OLD=1\r\nexport EUREKA_CLIENT_REGION=eu\r\n');
    return configurationIn([
      Library,
      ConfigModule.forRoot({ envFilePath: join(process.cwd(), '.env'), ...options }),
    ]);
  }

  it.each([{}, { validate: (all) => all }])('reaches the environment without a warning', async (options) => {
    expect((await configurationWith(options)).warnings([], [])).toEqual([]);
    expect(process.env.EUREKA_CLIENT_REGION).toBe('eu');
  });
});
