import 'reflect-metadata';
import { KNOWN_KEYS, loadServerConfiguration } from '#registry-server';
import { ManagementListener } from '../server/management-listener.js';
import { createStandaloneApp } from '../server/standalone-app.js';
import { Terminal, type Shell } from './terminal.js';

export interface CheckOptions {
  readonly changed?: boolean;
  readonly json?: boolean;
}

/** Opens no port and contacts no peer. */
export async function check(args: readonly string[], options: CheckOptions, shell: Shell): Promise<void> {
  const terminal = new Terminal(shell);
  const configuration = loadServerConfiguration({ args, env: shell.env, cwd: shell.cwd });
  // These come first, because a misspelt key often explains an error.
  const warnings = [...configuration.warnings(KNOWN_KEYS), ...ManagementListener.warnings(configuration)];
  for (const warning of warnings) terminal.note(`warning: ${warning}`);

  const values = configuration
    .effective(KNOWN_KEYS)
    .filter(({ source }) => !options.changed || source !== 'default');
  // Building the server applies the rules that span keys or need a file, exactly as a start does.
  const app = await createStandaloneApp(configuration, false);
  await app.close();
  ManagementListener.of(configuration, app.getHttpServer());

  if (options.json) terminal.json({ values, warnings });
  else if (values.length === 0) terminal.note('Every key has its default.');
  else
    terminal.table(
      ['KEY', 'VALUE', 'SOURCE'],
      values.map(({ key, value, source }) => [key, value, source]),
    );
}
