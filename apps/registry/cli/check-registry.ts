import { type EffectiveValue, hideDecrypted, validGroups } from '#config';
import { CONFIG_CLIENT_KEYS } from '#config-client';
import {
  configServerWarnings,
  KNOWN_KEYS,
  KNOWN_ROOTS,
  loadServerConfiguration,
  SOURCE_KEYS,
  sourceWarnings,
  uncheckedLoginWarnings,
} from '#registry-server';
import { ManagementListener } from '../server/management-listener.js';
import { createStandaloneApp } from '../server/standalone-app.js';
import type { Shell } from './terminal.js';

/**
 * Checks the settings of a registry server. Throws the error with which `muster serve` would refuse to start, and
 * otherwise returns the value and source of each key.
 */
export async function checkRegistry(
  args: readonly string[],
  { env, cwd }: Shell,
  warn: (warning: string) => void,
): Promise<EffectiveValue[]> {
  const configuration = await loadServerConfiguration({ args, env, cwd }, { once: true });
  [...configuration.warnings(KNOWN_KEYS, KNOWN_ROOTS), ...ManagementListener.warnings(configuration)].forEach(
    warn,
  );
  sourceWarnings(configuration).forEach(warn);
  // A mistake in the keys for reading a Config Server matters only if one is read, and has then been reported already.
  // One in the keys of a source disables only that source.
  const tolerated = [...CONFIG_CLIENT_KEYS, ...SOURCE_KEYS];
  const values = configuration.effective([
    ...KNOWN_KEYS.filter((keys) => !tolerated.includes(keys)),
    ...validGroups(configuration, tolerated),
  ]);
  // Some mistakes show only when several keys are combined or a file is read. Building the server, without starting it,
  // finds those exactly as a real start would.
  try {
    const app = await createStandaloneApp(configuration, false);
    await app.close();
    ManagementListener.of(configuration, app.getHttpServer());
  } catch (error) {
    if (error instanceof Error) error.message = hideDecrypted(configuration, error.message);
    throw error;
  }
  [...uncheckedLoginWarnings(configuration, true), ...configServerWarnings(configuration, true)].forEach(
    warn,
  );
  return values;
}
