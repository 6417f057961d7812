import type { Server } from 'node:http';
import { Module, type NestModule, type OnApplicationBootstrap, type OnModuleInit } from '@nestjs/common';
import {
  type AbstractHttpAdapter,
  ApplicationConfig,
  DiscoveryModule,
  DiscoveryService,
  HttpAdapterHost,
  ModulesContainer,
} from '@nestjs/core';
import { contextPathOf, pathOf } from '../http/paths.js';
import { RegistryUrls } from '../http/registry-urls.js';
import { REGISTRY_CONTROLLER } from '../http/route.decorators.js';
import { RouteTable } from '../http/route-table.js';
import { RoutingModule } from '../http/routing.module.js';
import { canReadMetadata } from '../internals/nest-metadata.js';
import {
  excludeFromGlobalPrefix,
  keepMiddlewareUnprefixed,
  mountBelow,
  type NotFoundHook,
  repeatMiddlewareUnprefixed,
} from '../internals/nest-routing.js';
import { declineH2c, interceptRequests } from '../internals/node-http.js';
import { SecurityModule } from '../security/security.module.js';
import { Deployment } from '../settings/settings.module.js';
import { HttpSettings } from '../settings/http-settings.js';
import { ExpressMount } from './express-mount.js';
import { FallbackScheduler } from './fallback-scheduler.js';
import { FastLane } from './fast-lane.js';
import { FastifyMount } from './fastify-mount.js';
import { UnknownPaths } from './unknown-paths.js';

/** Mounts the registry's controllers and runs its jobs, in the standalone server or in a host app. */
@Module({
  imports: [DiscoveryModule, RoutingModule, SecurityModule],
  providers: [ExpressMount, FastifyMount, FastLane, UnknownPaths, FallbackScheduler],
})
export class PlatformModule implements NestModule, OnModuleInit, OnApplicationBootstrap {
  private readonly controllers: ReturnType<DiscoveryService['getControllers']>;
  private notFoundHook: NotFoundHook | undefined;

  constructor(
    private readonly host: HttpAdapterHost,
    private readonly routes: RouteTable,
    private readonly urls: RegistryUrls,
    private readonly express: ExpressMount,
    private readonly fastify: FastifyMount,
    private readonly lane: FastLane,
    private readonly settings: HttpSettings,
    private readonly deployment: Deployment,
    discovery: DiscoveryService,
    modules: ModulesContainer,
    private readonly config: ApplicationConfig,
  ) {
    this.controllers = discovery
      .getControllers()
      .filter(({ metatype }) => Reflect.hasMetadata(REGISTRY_CONTROLLER, metatype!));
    // Nest mounts the routes before it calls any lifecycle hook, so their path prefix has to be settled in the
    // constructor.
    const owners = this.controllers.map((controller) => controller.host!.metatype);
    mountBelow(contextPathOf(settings), owners, modules);
    excludeFromGlobalPrefix(config, urls.root);
  }

  /** Nest calls this when the global prefix is known, and before it mounts the app's middleware. */
  configure(): void {
    const { host, config, urls } = this;
    const treeRoots = this.routes.aliasTrees
      .filter(({ root }) => root.length > 0)
      .map(({ root }) => pathOf(root));
    keepMiddlewareUnprefixed(host.httpAdapter, [urls.root, ...treeRoots]);
    for (const root of treeRoots)
      repeatMiddlewareUnprefixed(
        host.httpAdapter,
        config,
        root,
        (request) => urls.locate(request) !== undefined,
      );
  }

  onModuleInit(): void {
    const adapter = this.host.httpAdapter;
    const platform = this.platformOf(adapter);
    if (!canReadMetadata()) throw new Error('RegistryServerModule does not work with this version of Nest.');
    for (const { instance } of this.controllers) this.routes.add(instance as object);
    this.notFoundHook = platform.mount(adapter);

    const { standalone } = this.deployment;
    const server = adapter.getHttpServer() as Server;
    if (this.settings.fastLane ?? standalone) this.openFastLane(server);
    if (!standalone) declineH2c(server, (request) => this.urls.locate(request) !== undefined);
  }

  onApplicationBootstrap(): void {
    this.notFoundHook?.check();
  }

  /** `adapter` is missing in an app that was made by `createApplicationContext` or `createMicroservice`. */
  private platformOf(adapter: AbstractHttpAdapter | undefined): ExpressMount | FastifyMount {
    // The standalone server is built on Express's router.
    if (this.deployment.standalone || adapter?.getType() === 'express') return this.express;
    if (adapter?.getType() === 'fastify') return this.fastify;
    throw new Error('RegistryServerModule needs an HTTP app on Express or Fastify: use NestFactory.create()');
  }

  private openFastLane(server: Server): void {
    this.lane.open();
    const take = this.lane.take.bind(this.lane);
    // The standalone server has no routes but the registry's, so `FastLane` replaces its request listeners.
    if (this.deployment.standalone) server.removeAllListeners('request').on('request', take);
    else interceptRequests(server, take);
  }
}
