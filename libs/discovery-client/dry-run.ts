import type { Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Configuration, type EffectiveValue, validGroups } from '#config';
import { CONFIG_CLIENT_KEYS, defaultName } from '#config-client';
import { CLIENT_KEYS, ClientParts, HealthCheckHandler, HealthCheckSettings } from '#eureka-client';
import { balancingKeysIn } from './balancing/balancing.providers.js';
import { configure } from './client.providers.js';
import { type ClientInputs, nameWarning } from './lifecycle/client-configuration.js';
import { RegistrationLifecycle } from './lifecycle/registration-lifecycle.js';

export interface DryRun {
  /** The working directory, environment and other inputs to use in place of those of the current process. */
  readonly inputs: ClientInputs;
  /** Receives the value of every configuration key, together with the source of that value. */
  readonly report: (values: EffectiveValue[]) => void;
}

/**
 * Returns the providers for `muster check --client`. When the client's module has them, merely creating the Nest app
 * runs every step of start-up that comes before the first request to the registry. It therefore throws the same errors
 * and logs the same warnings as a real start. Do not call `init()` on that app, because that would contact the registry.
 */
export function dryRunProviders({ inputs, report }: DryRun): Provider[] {
  return [
    {
      provide: Configuration,
      inject: [ModulesContainer],
      useFactory: (container: ModulesContainer) => configure({}, container, true, inputs),
    },
    // A dry run does not load the service's code, so this stands in for the health check handler that the code provides.
    { provide: HealthCheckHandler, useValue: { getStatus: () => undefined } },
    {
      provide: Symbol('DryRun'),
      inject: [ClientParts, RegistrationLifecycle],
      useFactory: async (parts: ClientParts, registration: RegistrationLifecycle) => {
        await registration.prepare();
        const { configuration, registrar, log } = parts;
        if (registrar) for (const warning of registrationWarnings(configuration, inputs)) log.warn(warning);
        // Start-up has succeeded by now, so a group with an invalid value is one that this app never reads.
        const known = [...CLIENT_KEYS, ...CONFIG_CLIENT_KEYS, ...balancingKeysIn(configuration)];
        report(configuration.effective(validGroups(configuration, known)));
      },
    },
  ];
}

function registrationWarnings(configuration: Configuration, { cwd }: ClientInputs): string[] {
  // In a monorepo, an app's default name depends on which script is started. A dry run starts none, so it does not warn
  // that the name found in the folder is shared by several apps.
  const name = nameWarning(configuration, { ...defaultName(cwd), isShared: false });
  const handler =
    configuration.bind(HealthCheckSettings).enabled &&
    'eureka.client.healthcheck.enabled is true, so the app starts only if its code provides a HealthCheckHandler.';
  return [name, handler].filter((warning) => typeof warning === 'string');
}
