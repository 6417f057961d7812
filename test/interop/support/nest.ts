import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClientModule } from '#discovery-client/index';

@Controller()
class HelloController {
  @Get('hello')
  hello() {
    return 'hello from nest';
  }
}

/**
 * Starts a Nest service named `nest` that contacts the registry every second. `more` holds further settings for
 * `eureka.instance` and `eureka.client`.
 */
export async function startNest(serviceUrl: string, more: { instance?: object; client?: object } = {}) {
  const discovery = DiscoveryClientModule.forRoot({
    muster: { client: { drainPeriod: 0 } },
    spring: { application: { name: 'nest' } },
    eureka: {
      instance: { hostname: '127.0.0.1', leaseRenewalIntervalInSeconds: 1, ...more.instance },
      client: {
        serviceUrl: { defaultZone: serviceUrl },
        registryFetchIntervalSeconds: 1,
        instanceInfoReplicationIntervalSeconds: 1,
        ...more.client,
      },
    },
  });
  @Module({ imports: [discovery], controllers: [HelloController] })
  class AppModule {}

  const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  return app;
}
