import type { NetworkSettings, OptionsOf } from '#config';
import type {
  ActuatorSettings,
  ApplicationSettings,
  DataCenterSettings,
  InstanceSettings,
} from './instance-settings.js';
import type { LifecycleSettings, PushSettings } from './lifecycle-settings.js';
import type { AutoRegistrationSettings, ClientSettings, HealthCheckSettings } from './client-settings.js';
import type { AccessSettings, FailoverSettings, TimeoutSettings, TlsSettings } from './transport-settings.js';

/** The configuration keys, nested and in camel case. */
export interface EurekaClientOptions {
  eureka?: {
    client?: OptionsOf<ClientSettings> & {
      order?: number;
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
  };
  spring?: {
    application?: OptionsOf<ApplicationSettings>;
    cloud?: {
      discovery?: {
        client?: {
          simple?: {
            instances?: Record<
              string,
              readonly { uri: string; instanceId?: string; metadata?: Record<string, string> }[]
            >;
            order?: number;
          };
        };
      };
      inetutils?: OptionsOf<NetworkSettings>;
      serviceRegistry?: { autoRegistration?: OptionsOf<AutoRegistrationSettings> };
    };
  };
}
