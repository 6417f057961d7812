import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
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

  it('fails the start with its own error', async () => {
    const load = [() => delay(10).then(() => Promise.reject(new Error('vault is sealed')))];
    await expect(
      configurationIn([Library, ConfigModule.forRoot({ ignoreEnvFile: true, load })]),
    ).rejects.toThrow('vault is sealed');
  });
});
