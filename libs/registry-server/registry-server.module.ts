import {
  type DynamicModule,
  Logger,
  Module,
  type ModuleMetadata,
  type NestModule,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type Provider,
  RequestMethod,
} from '@nestjs/common';
import { ApplicationConfig, ModuleRef, ModulesContainer } from '@nestjs/core';
import { Configuration, type SettingsClass } from '#config';
import { importing } from '#discovery-client/importing';
import { FEATURES, SERVER_KEYS } from './features.js';
import { Router } from './http/router.js';
import { FallbackScheduler } from './jobs/fallback-scheduler.js';
import { Deployment } from './settings/deployment.js';
import { InstanceRegistry } from './events/instance-registry.js';
import { RegistryEvents } from './events/registry-events.js';
import { keyWarnings, loadEmbeddedConfiguration } from './server-configuration.js';
import type { RegistryServerAsyncOptions, RegistryServerOptions } from './server-options.js';

const OPTIONS = Symbol('RegistryServerOptions');
const CONTROLLERS = FEATURES.flatMap(({ controllers = [] }) => controllers);
const PROVIDERS = FEATURES.flatMap(({ providers = [] }) => providers);
const SETTINGS = SERVER_KEYS.filter((keys): keys is SettingsClass => typeof keys === 'function').map(
  (settings): Provider => ({
    provide: settings,
    inject: [Configuration],
    useFactory: (configuration: Configuration) => configuration.bind(settings),
  }),
);

/** Mounts the registry under `/eureka` in a Nest app on Express. It is global: set it up once. */
@Module({})
export class RegistryServerModule implements NestModule, OnApplicationBootstrap, OnApplicationShutdown {
  private readonly scheduler = new FallbackScheduler();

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
    private readonly parts: ModuleRef,
    private readonly modules: ModulesContainer,
    private readonly application: ApplicationConfig,
  ) {}

  /** Nest calls this after the host has set its global prefix, and before it mounts any route. */
  configure(): void {
    const names = [...this.modules.values()].map(({ name }) => name);
    if (names.filter((name) => name === RegistryServerModule.name).length > 1) {
      throw new Error(
        'The registry is set up twice. Keep one forRoot(), forRootAsync() or @EnableRegistryServer().',
      );
    }
    const warnings = keyWarnings(this.parts.get(Configuration), names.includes('DiscoveryClientModule'));
    for (const warning of warnings) new Logger('RegistryServer').warn(warning);

    const router = this.parts.get(Router);
    for (const controller of CONTROLLERS) router.add(controller, this.parts.get(controller));

    const prefix = this.application.getGlobalPrefixOptions();
    const ours = { path: 'eureka/*path', pathRegex: /^\/eureka\//, requestMethod: RequestMethod.ALL };
    this.application.setGlobalPrefixOptions({ ...prefix, exclude: [...(prefix.exclude ?? []), ours] });
  }

  onApplicationBootstrap(): void {
    const tokens = PROVIDERS.map((provider) => ('provide' in provider ? provider.provide : provider));
    this.scheduler.start(tokens.map((token) => this.parts.get<unknown>(token)));
  }

  onApplicationShutdown(): void {
    this.scheduler.stop();
  }
}

/** On a module class, above or below `@Module`: the same as importing `RegistryServerModule.forRoot(options)`. */
export function EnableRegistryServer(options?: RegistryServerOptions): ClassDecorator {
  return importing(RegistryServerModule.forRoot(options));
}

/** @internal `providers` must give the `Configuration`, and may replace any other part. */
export function registryModule(
  deployment: Deployment,
  { imports, providers = [] }: ModuleMetadata,
): DynamicModule {
  return {
    module: RegistryServerModule,
    global: true,
    imports: imports ?? [],
    controllers: CONTROLLERS,
    providers: [{ provide: Deployment, useValue: deployment }, ...SETTINGS, ...PROVIDERS, ...providers],
    exports: [RegistryEvents, InstanceRegistry],
  };
}
