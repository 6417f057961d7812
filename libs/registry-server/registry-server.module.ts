import {
  type DynamicModule,
  Logger,
  Module,
  type ModuleMetadata,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { importing } from '#common';
import { addToTree, Configuration, hostConfigSource } from '#config';
import { ApiModule } from './api/api.module.js';
import { ClusterModule } from './cluster/cluster.module.js';
import { ConfigServerModule } from './config-server/config-server.module.js';
import { DashboardModule } from './dashboard/dashboard.module.js';
import { DnsModule } from './dns/dns.module.js';
import { EventsModule } from './events/events.module.js';
import { RegistryEvents } from './events/registry-events.js';
import { KubernetesModule } from './kubernetes/kubernetes.module.js';
import { MonitoringModule } from './monitoring/monitoring.module.js';
import { PlatformModule } from './platform/platform.module.js';
import { ProbesModule } from './probes/probes.module.js';
import { keyWarnings, loadEmbeddedConfiguration } from './server-configuration.js';
import { SERVER_KEYS } from './server-keys.js';
import type { RegistryServerAsyncOptions, RegistryServerOptions } from './server-options.js';
import { Deployment, SettingsModule } from './settings/settings.module.js';
import { SplitsModule } from './splits/splits.module.js';
import { StorageModule } from './storage/storage.module.js';
import { WatchModule } from './watch/watch.module.js';

const OPTIONS = Symbol('RegistryServerOptions');

/** Mounts the registry under `/eureka` in a Nest app. The module is global, so import it only once. */
@Module({
  imports: [
    PlatformModule,
    ApiModule,
    ClusterModule,
    WatchModule,
    StorageModule,
    SplitsModule,
    MonitoringModule,
    DashboardModule,
    DnsModule,
    ProbesModule,
    KubernetesModule,
    ConfigServerModule,
    EventsModule,
  ],
  exports: [EventsModule],
})
export class RegistryServerModule implements OnModuleInit, OnApplicationBootstrap, OnApplicationShutdown {
  static forRoot(options: RegistryServerOptions = {}): DynamicModule {
    // A factory keeps passwords out of the module's metadata, which Nest's inspection tools serialise.
    return this.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync({ imports, inject, useFactory }: RegistryServerAsyncOptions): DynamicModule {
    return registryModule(new Deployment(false), {
      imports,
      providers: [
        { provide: OPTIONS, inject, useFactory },
        {
          provide: Configuration,
          inject: [OPTIONS, ModulesContainer],
          useFactory: loadEmbeddedConfiguration,
        },
      ],
    });
  }

  /** @internal */
  constructor(
    private readonly configuration: Configuration,
    private readonly deployment: Deployment,
    private readonly modules: ModulesContainer,
    private readonly events: RegistryEvents,
  ) {}

  async onModuleInit(): Promise<void> {
    if (this.count(RegistryServerModule.name) > 1) {
      throw new Error(
        'The registry is set up twice. Keep one forRoot(), forRootAsync() or @EnableRegistryServer().',
      );
    }
    // This lets the app's ConfigService read the registry's settings. ConfigModule.forFeature() cannot do that, because
    // the settings are themselves computed from what the app's ConfigModule has loaded.
    const host = await hostConfigSource(this.modules);
    if (host?.store) addToTree(host.store, this.configuration, SERVER_KEYS);
  }

  onApplicationBootstrap(): void {
    const besideClient = this.count('DiscoveryClientModule') > 0;
    for (const warning of keyWarnings(this.configuration, this.deployment, besideClient))
      new Logger('RegistryServer').warn(warning);
  }

  onApplicationShutdown(): void {
    this.events.complete();
  }

  private count(moduleName: string): number {
    return [...this.modules.values()].filter(({ name }) => name === moduleName).length;
  }
}

/** Makes a module import `RegistryServerModule.forRoot(options)`. It may stand above or below `@Module`. */
export function EnableRegistryServer(options?: RegistryServerOptions): ClassDecorator {
  return importing(RegistryServerModule.forRoot(options));
}

/** @internal Builds the registry's module. One of the providers in `source` must supply the `Configuration`. */
export function registryModule(deployment: Deployment, source: ModuleMetadata): DynamicModule {
  return {
    module: RegistryServerModule,
    global: true,
    imports: [SettingsModule.forRoot(deployment, SERVER_KEYS, source)],
  };
}
