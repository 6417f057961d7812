import 'reflect-metadata';
import { ClientSettings } from '#discovery-client/settings/client-settings';
import { httpOptionsFrom } from '#discovery-client/transport/http-options';
import { configuredUrls } from '#discovery-client/transport/zones';
import { Credentials } from '#registry-server/security/credentials';
import { serverTlsOptions } from '#registry-server/security/server-tls';
import { KNOWN_KEYS, loadServerConfiguration } from '#registry-server/server-configuration';
import { Terminal, type Shell } from './terminal.js';

export interface CheckOptions {
  readonly changed?: boolean;
  readonly json?: boolean;
}

/** Opens no port and contacts no peer. */
export function check(args: readonly string[], options: CheckOptions, shell: Shell): void {
  const terminal = new Terminal(shell);
  const configuration = loadServerConfiguration({ args, env: shell.env, cwd: shell.cwd });
  // These come first, because a misspelt key often explains an error.
  const warnings = configuration.warnings(KNOWN_KEYS);
  for (const warning of warnings) terminal.note(`warning: ${warning}`);

  const values = configuration
    .effective(KNOWN_KEYS)
    .filter(({ source }) => !options.changed || source !== 'default');
  // The rules that span keys or need a file, each of which throws as it would at a start.
  configuredUrls(configuration.bind(ClientSettings));
  httpOptionsFrom(configuration);
  serverTlsOptions(configuration);
  void new Credentials(configuration);

  if (options.json) terminal.json({ values, warnings });
  else if (values.length === 0) terminal.note('Every key has its default.');
  else
    terminal.table(
      ['KEY', 'VALUE', 'SOURCE'],
      values.map(({ key, value, source }) => [key, value, source]),
    );
}
