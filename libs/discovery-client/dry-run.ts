import type { Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Configuration, type EffectiveValue, type KnownKeys } from '#config';
import { CLIENT_KEYS, ClientParts, HealthCheckHandler, HealthCheckSettings } from '#eureka-client';
import { balancingKeysIn } from './balancing/balancing.providers.js';
import { configure } from './client.providers.js';
import { type ClientInputs, nameWarning } from './lifecycle/client-configuration.js';
import { defaultName } from './lifecycle/default-name.js';
import { RegistrationLifecycle } from './lifecycle/registration-lifecycle.js';

export interface DryRun {
  /** They stand in for the service's process. */
  readonly inputs: ClientInputs;
  /** Is given the value and source of every key. */
  readonly report: (values: EffectiveValue[]) => void;
}

/**
 * With these among the module's providers, creating an app takes every step of a start that comes before the first
 * request, so it throws and logs what a start would. The app must not be initialised.
 */
export function dryRunProviders({ inputs, report }: DryRun): Provider[] {
  return [
    {
      provide: Configuration,
      inject: [ModulesContainer],
      useFactory: (container: ModulesContainer) => configure({}, container, inputs),
    },
    // The service's own handler is in its code, which a dry run does not load.
    { provide: HealthCheckHandler, useValue: { getStatus: () => undefined } },
    {
      provide: Symbol('DryRun'),
      inject: [ClientParts, RegistrationLifecycle],
      useFactory: async (parts: ClientParts, registration: RegistrationLifecycle) => {
        await registration.prepare();
        const { configuration, registrar, log } = parts;
        if (registrar) for (const warning of registrationWarnings(configuration, inputs)) log.warn(warning);
        report(readableValues(configuration, [...CLIENT_KEYS, ...balancingKeysIn(configuration)]));
      },
    },
  ];
}

function registrationWarnings(configuration: Configuration, { cwd }: ClientInputs): string[] {
  // In a monorepo, the script that is started decides the name, so the folder's own name is no mistake here.
  const name = nameWarning(configuration, { ...defaultName(cwd), isShared: false });
  const handler =
    configuration.bind(HealthCheckSettings).enabled &&
    'eureka.client.healthcheck.enabled is true, so the app starts only if its code provides a HealthCheckHandler.';
  return [name, handler].filter((warning) => typeof warning === 'string');
}

/** A bad value that has not stopped the start is in settings that the app never reads, which are left out. */
function readableValues(configuration: Configuration, known: readonly KnownKeys[]): EffectiveValue[] {
  return configuration.effective(
    known.filter((keys) => {
      try {
        configuration.effective([keys]);
        return true;
      } catch {
        return false;
      }
    }),
  );
}
