import { type DynamicModule, Module, type ModuleMetadata } from '@nestjs/common';
import { Configuration, type KnownKeys } from '#config';
import { Clock, SystemClock } from '#common';

/**
 * Says whether the registry runs as the standalone server, or as a module embedded in a user's Nest app. Several
 * defaults depend on that.
 */
export class Deployment {
  constructor(readonly standalone: boolean) {}
}

/** Lets every feature inject the clock, the `Configuration` and any of the checked settings classes. */
@Module({})
export class SettingsModule {
  static forRoot(
    deployment: Deployment,
    keys: readonly KnownKeys[],
    { imports, providers = [] }: ModuleMetadata,
  ): DynamicModule {
    const classes = keys.filter((known) => typeof known === 'function');
    return {
      module: SettingsModule,
      global: true,
      imports: imports ?? [],
      providers: [
        ...providers,
        { provide: Deployment, useValue: deployment },
        { provide: Clock, useClass: SystemClock },
        ...classes.map((settings) => ({
          provide: settings,
          inject: [Configuration],
          useFactory: (configuration: Configuration) => configuration.bind(settings),
        })),
      ],
      exports: [Configuration, Deployment, Clock, ...classes],
    };
  }
}
