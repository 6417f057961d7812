import type { DynamicModule, INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClientModule } from 'nest-muster/client';

export const HOST = '127.0.0.1';

/** Creates a Nest app from `module`, and has it listen on a free port of the loopback address. */
export async function startApp(module: DynamicModule): Promise<INestApplication> {
  const app = await NestFactory.create(module, { logger: ['error'] });
  await app.listen(0, HOST);
  return app;
}

/**
 * Returns the discovery client for one of the demo's apps. A real service need not state these options in code: its
 * name comes from package.json, the registry's URL from its configuration, and its address from the network interface.
 */
export function discoveryFor(name: string, registryUrl: string): DynamicModule {
  return DiscoveryClientModule.forRoot({
    spring: { application: { name } },
    eureka: {
      client: { serviceUrl: { defaultZone: registryUrl } },
      instance: { hostname: HOST, ipAddress: HOST },
    },
  });
}
