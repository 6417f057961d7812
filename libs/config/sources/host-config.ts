import { readFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ModulesContainer } from '@nestjs/core';

/** What a host's `ConfigModule` has loaded. Its `.env` files are not in here: they reach `process.env`. */
export interface HostSource {
  readonly values: object;
  /** Lines for the log. */
  readonly notes?: readonly string[];
}

// The tokens under which @nestjs/config keeps its values, and the providers that fill them in.
const VALUES = 'CONFIGURATION_TOKEN';
const LOADER = 'CONFIGURATION_LOADER';
const VALIDATED = 'VALIDATED_ENV_LOADER';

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
  if (typeof values !== 'object' || values === null) return undefined;
  const validates = [...modules.values()].some((module) => module.providers.has(VALIDATED));
  return { values, notes: validates ? usualEnvFiles().flatMap(droppedVariables) : [] };
}

function usualEnvFiles(): string[] {
  const stage = process.env['NODE_ENV'] ?? 'development';
  return ['.env', '.env.local', `.env.${stage}`, `.env.${stage}.local`, `.${stage}.env`, `${stage}.env`];
}

/**
 * Only what a `validate` function returns reaches `process.env`. The rest is reported and not read, because the
 * module does not tell which files it has read, if any.
 */
function droppedVariables(file: string): string[] {
  let text: string;
  try {
    text = readFileSync(file, 'utf8');
  } catch {
    return [];
  }
  const lines = text.matchAll(
    /^\s*(?:export\s+)?((?:eureka|muster|spring|server|management)[_.][\w.-]+)\s*[=:]/gim,
  );
  const names = Array.from(lines, (line) => line[1]!).filter((name) => !(name in process.env));
  if (names.length === 0) return [];
  return [
    `${file} sets ${names.join(', ')}, which ConfigModule did not pass on, so Muster does not see it. ` +
      'Have its validate function return unknown keys too, or add these to its schema.',
  ];
}
