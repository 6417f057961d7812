import type { Server, ServerResponse } from 'node:http';
import { Module, type OnModuleInit } from '@nestjs/common';
import {
  ApplicationConfig,
  DiscoveryModule,
  DiscoveryService,
  HttpAdapterHost,
  ModulesContainer,
  RouterModule,
} from '@nestjs/core';
import { REGISTRY_CONTROLLER } from '../http/route.decorators.js';
import { isDecodable, RouteTable } from '../http/route-table.js';
import { RoutingModule } from '../http/routing.module.js';
import { SecurityModule } from '../security/security.module.js';
import { Deployment } from '../settings/settings.module.js';
import { HttpSettings } from '../settings/http-settings.js';
import { PlatformAdapters } from './adapters.js';
import { FallbackScheduler } from './fallback-scheduler.js';
import { FastLane } from './fast-lane.js';
import { excludeFromGlobalPrefix } from './global-prefix.js';
import { declineH2c } from './h2c.js';

/** Mounts the registry's controllers and jobs in the app, whoever's it is. */
@Module({
  imports: [DiscoveryModule, RoutingModule, SecurityModule],
  providers: [FastLane, PlatformAdapters, FallbackScheduler],
})
export class PlatformModule implements OnModuleInit {
  private readonly controllers: ReturnType<DiscoveryService['getControllers']>;

  constructor(
    private readonly host: HttpAdapterHost,
    private readonly routes: RouteTable,
    private readonly adapters: PlatformAdapters,
    private readonly lane: FastLane,
    private readonly settings: HttpSettings,
    private readonly deployment: Deployment,
    discovery: DiscoveryService,
    modules: ModulesContainer,
    config: ApplicationConfig,
  ) {
    this.controllers = discovery
      .getControllers()
      .filter(({ metatype }) => Reflect.hasMetadata(REGISTRY_CONTROLLER, metatype!));
    // RouterModule.register() needs the context path before the configuration has been read.
    new RouterModule(
      modules,
      this.controllers.map((it) => ({ path: routes.contextPath, module: it.host!.metatype })),
    );
    excludeFromGlobalPrefix(config, `${routes.contextPath}/eureka`);
  }

  onModuleInit(): void {
    const adapter = this.host.httpAdapter;
    // The standalone server has Express's router.
    const type = this.deployment.standalone ? 'express' : adapter?.getType();
    if (type !== 'express' && type !== 'fastify')
      throw new Error(
        'RegistryServerModule needs an HTTP app on Express or Fastify: use NestFactory.create()',
      );
    const server = adapter.getHttpServer() as Server;
    for (const { instance } of this.controllers) this.routes.add(instance as object);
    this.adapters[type](adapter);
    if (this.settings.fastLane ?? this.deployment.standalone) this.lane.open(server);
    // Both platforms answer these in words of their own.
    else this.lane.open(server, ({ rawPath }) => !isDecodable(rawPath));
    if (!this.deployment.standalone)
      declineH2c(server, (request) => Boolean(this.routes.match(request, {} as ServerResponse)));
  }
}
