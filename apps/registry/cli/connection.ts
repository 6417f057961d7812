import { resolve } from 'node:path';
import { loadConfiguration, mayHoldKey, type Configuration } from '#config';
import { SystemClock } from '#common';
import {
  type Call,
  type HttpReply,
  type HttpTransport,
  InvalidServiceUrlError,
  RegistryApi,
  RegistryConnection,
  RegistryError,
  ServiceUrl,
  type Transport,
} from '#eureka-client';
import { NOT_POLLING_HEADER, UnreadableLog } from '#protocol';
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
  readonly unreadable: UnreadableLog;
  readonly json: boolean;
}

/** Files are read only when named: which registry `evict` reaches must not depend on the current folder. */
function clientConfiguration(options: ConnectionOptions, { env, cwd }: Shell): Configuration {
  const url = options.url ?? (options.config === undefined ? env['MUSTER_URL'] : undefined);
  // An unset variable in a script must not turn into the default registry.
  if (url !== undefined && ServiceUrl.parseList(url).length === 0) {
    throw new InvalidServiceUrlError('The URL is empty. Write it like --url http://host:8761/eureka/.');
  }
  const file = (path?: string): string | undefined => path && (mayHoldKey(path) ? path : resolve(cwd, path));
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

function commandTransport({ transport, http }: RegistryConnection): Transport {
  return {
    async execute<T>(call: Call<T>): Promise<T> {
      const withholding: ServiceUrl[] = [];
      const read = (reply: HttpReply): T | Promise<T> => {
        if (reply.status === 403 && call.method === 'GET') withholding.push(reply.server);
        return call.read(reply);
      };
      try {
        // A registry that took this command for a caller that polls would make stopping services wait longer.
        const headers = { ...call.headers, [NOT_POLLING_HEADER]: 'true' };
        return await transport.execute({ ...call, headers, read });
      } catch (error) {
        for (const server of withholding) await throwIfStarting(http, server, call.signal);
        throw error;
      }
    },
  };
}

/** A starting node answers lists with the same 403 as a login without rights gets, but does show its status. */
async function throwIfStarting(http: HttpTransport, server: ServiceUrl, signal?: AbortSignal): Promise<void> {
  const request = { method: 'GET', path: 'status', headers: { accept: 'application/xml' }, signal } as const;
  const reply = await http.send(server, request).catch(() => undefined);
  if (reply?.status !== 200) return;
  throw new RegistryError(
    'unavailable',
    `${server.href} is still starting, and lists nothing until it has the whole registry: try again shortly`,
  );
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
  const transport = commandTransport(connection);
  const terminal = new Terminal(shell);
  try {
    await work({
      api: new RegistryApi(transport),
      transport,
      http: connection.http,
      terminal,
      unreadable: new UnreadableLog((message) => terminal.note(`warning: ${message}`)),
      json: options.json === true,
    });
  } finally {
    await connection.close();
  }
}
