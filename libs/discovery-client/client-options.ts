import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { NetworkSettings, OptionsOf } from '#config';
import type { BalancerOptions, SpringBalancerOptions } from './balancing/balancing-options.js';
import type { PushSettings } from './push/push-settings.js';
import type { ActuatorSettings } from './settings/actuator-settings.js';
import type {
  AutoRegistrationSettings,
  ClientSettings,
  HealthCheckSettings,
} from './settings/client-settings.js';
import type {
  ApplicationSettings,
  DataCenterSettings,
  InstanceSettings,
} from './settings/instance-settings.js';
import type { LifecycleSettings } from './settings/lifecycle-settings.js';
import type {
  AccessSettings,
  FailoverSettings,
  TimeoutSettings,
  TlsSettings,
} from './settings/transport-settings.js';

/** The configuration keys, nested and in camel case. They beat every other source. */
export interface DiscoveryClientOptions {
  eureka?: {
    client?: OptionsOf<ClientSettings> & {
      healthcheck?: OptionsOf<HealthCheckSettings>;
      timeout?: OptionsOf<TimeoutSettings>;
      tls?: OptionsOf<TlsSettings>;
      transport?: OptionsOf<FailoverSettings>;
    };
    instance?: OptionsOf<InstanceSettings> & { dataCenterInfo?: OptionsOf<DataCenterSettings> };
  };
  muster?: {
    client?: OptionsOf<AccessSettings> &
      OptionsOf<LifecycleSettings> &
      OptionsOf<PushSettings> & { actuator?: OptionsOf<ActuatorSettings> };
    loadbalancer?: BalancerOptions;
  };
  spring?: {
    application?: OptionsOf<ApplicationSettings>;
    cloud?: {
      inetutils?: OptionsOf<NetworkSettings>;
      loadbalancer?: SpringBalancerOptions;
      serviceRegistry?: { autoRegistration?: OptionsOf<AutoRegistrationSettings> };
    };
  };
}

/** `providers` replace the module's own by token, and may inject what `imports` export. */
export type DiscoveryClientWiring = Pick<ModuleMetadata, 'imports' | 'providers'>;

export type DiscoveryClientAsyncOptions = DiscoveryClientWiring &
  Pick<FactoryProvider<DiscoveryClientOptions>, 'useFactory' | 'inject'>;
