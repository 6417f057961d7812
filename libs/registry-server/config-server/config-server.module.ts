import { Inject, Module } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { Configuration } from '#config';
import { ClusterModule } from '../cluster/cluster.module.js';
import { RouteTable } from '../http/route-table.js';
import { RoutingModule } from '../http/routing.module.js';
import { SecurityModule } from '../security/security.module.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { WatchModule } from '../watch/watch.module.js';
import type { ConfigServer } from './config-server.js';
import { CONFIG_SERVER, ConfigResource } from './config.resource.js';
import { hasSource } from './sources/source-settings.js';

/** Serves configuration as a Spring Cloud Config Server does. It loads and serves nothing unless a source is set. */
@Module({
  imports: [ClusterModule, RoutingModule, SecurityModule, TelemetryModule, WatchModule],
  controllers: [ConfigResource],
  providers: [
    {
      provide: CONFIG_SERVER,
      inject: [Configuration, ModuleRef],
      useFactory: async (configuration: Configuration, module: ModuleRef): Promise<ConfigServer | null> =>
        hasSource(configuration) ? module.create((await import('./config-server.js')).ConfigServer) : null,
    },
  ],
})
export class ConfigServerModule {
  constructor(@Inject(CONFIG_SERVER) server: ConfigServer | null, routes: RouteTable) {
    if (!server) routes.disabled.add(ConfigResource);
  }
}
