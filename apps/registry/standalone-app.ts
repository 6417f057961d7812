import type { Server } from 'node:http';
import {
  type INestApplication,
  type LoggerService,
  Module,
  type NestApplicationOptions,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ScheduleModule } from '@nestjs/schedule';
import { Configuration } from '#config';
import { Deployment } from '#registry-server/node/deployment';
import { registryModule } from '#registry-server/registry-server.module';
import { allowPartialTrustChain, serverTlsOptions } from '#registry-server/security/server-tls';

@Module({})
class StandaloneModule {}

/** Throws for any setting that a start would refuse. Nothing is opened, written or called until the app listens. */
export async function createStandaloneApp(
  configuration: Configuration,
  logger: LoggerService | false,
): Promise<INestApplication<Server>> {
  const registry = registryModule(new Deployment(true), {
    providers: [{ provide: Configuration, useValue: configuration }],
  });
  const { ExpressAdapter } = await loadExpress();
  const adapter = new ExpressAdapter();
  adapter.disable('x-powered-by');
  const app = await NestFactory.create<INestApplication<Server>>(
    { module: StandaloneModule, imports: [ScheduleModule.forRoot(), registry] },
    adapter,
    {
      logger,
      abortOnError: false,
      bodyParser: false,
      httpsOptions: serverTlsOptions(configuration) as NestApplicationOptions['httpsOptions'],
    },
  );
  allowPartialTrustChain(app.getHttpServer());
  return app;
}

/** An optional peer, since an app that only uses the client may run on Fastify. */
async function loadExpress(): Promise<typeof import('@nestjs/platform-express')> {
  try {
    return await import('@nestjs/platform-express');
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw cause;
    throw new Error(
      'The registry runs on Express. Install @nestjs/platform-express beside nest-muster, in the major version of @nestjs/core.',
      { cause },
    );
  }
}
