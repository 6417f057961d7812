// Fails `npm run typecheck` when a settings class and `ConfigClientOptions` differ. Nothing imports this file.
import type { Drift, NoDrift, OptionsOf } from '#config';
import type { ConfigClientOptions } from './config-client-options.js';
import type {
  ConfigClientSettings,
  ConfigDiscoverySettings,
  ConfigRetrySettings,
  ConfigTlsSettings,
  FailFastSettings,
} from './config-client-settings.js';

/** The settings classes, nested as their keys are. */
type AllSettings = ConfigClientSettings &
  FailFastSettings & {
    retry: ConfigRetrySettings;
    discovery: ConfigDiscoverySettings;
    tls: ConfigTlsSettings;
  };

export type Checked = NoDrift<Drift<ConfigClientOptions, OptionsOf<AllSettings>>>;
