// Fails `npm run typecheck` when a settings class and its public option type differ. Nothing imports this file.
import type { Drift, NoDrift, OptionsOf } from '#config';
import type { ClientSettings, HealthCheckSettings, SimpleDiscoverySettings } from './client-settings.js';
import type {
  EurekaClientOptions,
  EurekaInstanceOptions,
  MusterClientOptions,
  SpringApplicationOptions,
} from './eureka-client-options.js';
import type {
  ActuatorSettings,
  ApplicationSettings,
  DataCenterSettings,
  InstanceSettings,
} from './instance-settings.js';
import type { LaneSettings } from './lane-settings.js';
import type { LifecycleSettings, PushSettings } from './lifecycle-settings.js';
import type { AccessSettings, FailoverSettings, TimeoutSettings, TlsSettings } from './transport-settings.js';

interface AllOptions {
  client: EurekaClientOptions;
  instance: EurekaInstanceOptions;
  muster: MusterClientOptions;
  application: SpringApplicationOptions;
}

/** The settings classes, nested as their keys are. */
interface AllSettings {
  client: ClientSettings & {
    order: SimpleDiscoverySettings['registryOrder'];
    healthcheck: HealthCheckSettings;
    timeout: TimeoutSettings;
    tls: TlsSettings;
    transport: FailoverSettings;
  };
  instance: InstanceSettings & { dataCenterInfo: DataCenterSettings };
  muster: AccessSettings & LifecycleSettings & PushSettings & LaneSettings & { actuator: ActuatorSettings };
  application: ApplicationSettings;
}

export type Checked = NoDrift<Drift<AllOptions, OptionsOf<AllSettings>>>;
