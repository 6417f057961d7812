import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ModulesContainer } from '@nestjs/core';

/** What a host's `ConfigModule` has loaded. Its `.env` files are not in here: they reach `process.env`. */
export interface HostSource {
  readonly values: object;
}

// The tokens under which @nestjs/config keeps its values, and the providers that fill them in.
const VALUES = 'CONFIGURATION_TOKEN';
const LOADER = 'CONFIGURATION_LOADER';

/**
 * Waits for every `load` factory and `forFeature()` of the host's `ConfigModule`. Injecting `ConfigService` would
 * find it only if it is global, and cannot list the keys, which relaxed names and the check for typos need.
 */
export async function hostConfigSource(modules: ModulesContainer): Promise<HostSource | undefined> {
  const providers = [...modules.values()].flatMap((module) =>
    [VALUES, LOADER].flatMap((token) => module.providers.get(token) ?? []),
  );
  const store = providers.find((provider) => provider.token === VALUES);
  if (store === undefined) return undefined;

  // Nest starts all providers together; one turn later each has a signal to wait for.
  await nextTurn();
  await Promise.all(providers.map((provider) => provider.settlementSignal?.asPromise()));
  const values: unknown = store.instance;
  return typeof values === 'object' && values !== null ? { values } : undefined;
}
