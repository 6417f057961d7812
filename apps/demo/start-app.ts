import type { DynamicModule, INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClientModule } from 'nest-muster/client';

export const HOST = '127.0.0.1';

/** Listens on a free port of the loopback address. */
export async function startApp(module: DynamicModule): Promise<INestApplication> {
  const app = await NestFactory.create(module, { logger: ['error'] });
  await app.listen(0, HOST);
  return app;
}

/** A real service takes these from its package.json, its configuration and its network. */
export function discoveryFor(name: string, registryUrl: string): DynamicModule {
  return DiscoveryClientModule.forRoot({
    spring: { application: { name } },
    eureka: {
      client: { serviceUrl: { defaultZone: registryUrl } },
      instance: { hostname: HOST, ipAddress: HOST },
    },
  });
}
