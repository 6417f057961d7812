import type { EffectiveValue } from '#config';
import { KNOWN_KEYS, loadServerConfiguration, uncheckedLoginWarnings } from '#registry-server';
import { ManagementListener } from '../server/management-listener.js';
import { createStandaloneApp } from '../server/standalone-app.js';
import type { Shell } from './terminal.js';

/** Throws what `muster serve` would stop with, and gives the values that it would use. */
export async function checkRegistry(
  args: readonly string[],
  { env, cwd }: Shell,
  warn: (warning: string) => void,
): Promise<EffectiveValue[]> {
  const configuration = loadServerConfiguration({ args, env, cwd });
  [...configuration.warnings(KNOWN_KEYS), ...ManagementListener.warnings(configuration)].forEach(warn);
  const values = configuration.effective(KNOWN_KEYS);
  // Building the server applies the rules that span keys or need a file, exactly as a start does.
  const app = await createStandaloneApp(configuration, false);
  await app.close();
  ManagementListener.of(configuration, app.getHttpServer());
  uncheckedLoginWarnings(configuration, true).forEach(warn);
  return values;
}
