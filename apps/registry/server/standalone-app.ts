import type { Server } from 'node:http';
import {
  type INestApplication,
  type LoggerService,
  Module,
  type NestApplicationOptions,
} from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { ScheduleModule } from '@nestjs/schedule';
import { addToTree, Configuration } from '#config';
import { Deployment, listenerTls, registryModule, SERVER_KEYS, STANDALONE_KEYS } from '#registry-server';
import { NodeAdapter } from './node-adapter.js';

@Module({})
class StandaloneModule {}

/**
 * Builds the standalone server's Nest app, and throws for any invalid setting. Building opens no port, writes no file
 * and calls no peer, so `muster check` uses it too.
 */
export async function createStandaloneApp(
  configuration: Configuration,
  logger: LoggerService | false,
): Promise<INestApplication<Server>> {
  const registry = registryModule(new Deployment(true), {
    providers: [{ provide: Configuration, useValue: configuration }],
  });
  const config = ConfigModule.forRoot({
    load: [() => addToTree({}, configuration, [...SERVER_KEYS, ...STANDALONE_KEYS])],
    ignoreEnvFile: true,
    skipProcessEnv: true,
  });
  const tls = listenerTls(configuration);
  const app = await NestFactory.create<INestApplication<Server>>(
    { module: StandaloneModule, imports: [config, ScheduleModule.forRoot(), registry] },
    new NodeAdapter(),
    {
      logger,
      abortOnError: false,
      bodyParser: false,
      httpsOptions: tls?.options as NestApplicationOptions['httpsOptions'],
    },
  );
  tls?.keepCurrent(app.getHttpServer());
  return app;
}
