import { resolve } from 'node:path';
import { loadConfiguration, type Configuration } from '#config';
import { SystemClock } from '#discovery-client/time/clock';
import type { Transport } from '#discovery-client/transport/exchange';
import type { HttpTransport } from '#discovery-client/transport/http-transport';
import { RegistryApi } from '#discovery-client/transport/registry-api';
import { RegistryConnection } from '#discovery-client/transport/registry-connection';
import { ServiceUrl, InvalidServiceUrlError } from '#discovery-client/transport/service-url';
import { NOT_POLLING_HEADER } from '#protocol';
import { Terminal, type Shell } from './terminal.js';

export interface ConnectionOptions {
  readonly url?: string;
  readonly config?: string;
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly json?: boolean;
}

/** What a command that talks to a registry works with. */
export interface Session {
  readonly api: RegistryApi;
  readonly transport: Transport;
  readonly http: HttpTransport;
  readonly terminal: Terminal;
  readonly json: boolean;
}

/** Files are read only when named: which registry `evict` reaches must not depend on the current folder. */
function clientConfiguration(options: ConnectionOptions, { env, cwd }: Shell): Configuration {
  const url = options.url ?? (options.config === undefined ? env['MUSTER_URL'] : undefined);
  // An unset variable in a script must not turn into the default registry.
  if (url !== undefined && ServiceUrl.parseList(url).length === 0) {
    throw new InvalidServiceUrlError('The URL is empty. Write it like --url http://host:8761/eureka/.');
  }
  const file = (path?: string): string | undefined => path && resolve(cwd, path);
  const configuration = {
    'spring.config.location': options.config ?? '',
    'eureka.client.tls': { trustStore: file(options.ca), keyStore: file(options.cert) },
    'muster.client.tls-key-file': file(options.key),
    ...(url !== undefined && {
      'eureka.client': {
        serviceUrl: { defaultZone: url.replaceAll('${', '$%7B') },
        // A region of its own has no zones, whose URLs would be preferred to this one.
        region: 'command-line',
        useDnsForFetchingServiceUrls: false,
      },
    }),
  };
  return loadConfiguration({ options: configuration, env, cwd });
}

/** Runs `work` with a connection, and closes it afterwards. */
export async function withSession(
  options: ConnectionOptions,
  shell: Shell,
  work: (session: Session) => Promise<void>,
): Promise<void> {
  const connection = new RegistryConnection(clientConfiguration(options, shell), new SystemClock(), {
    name: 'MusterCommand',
  });
  // A registry that took this command for a caller that polls would make stopping services wait longer.
  const transport: Transport = {
    execute: (call) =>
      connection.transport.execute({ ...call, headers: { ...call.headers, [NOT_POLLING_HEADER]: 'true' } }),
  };
  try {
    await work({
      api: new RegistryApi(transport),
      transport,
      http: connection.http,
      terminal: new Terminal(shell),
      json: options.json === true,
    });
  } finally {
    await connection.close();
  }
}
