import { resolve } from 'node:path';
import { mayHoldKey, type Configuration } from '#config';
import { readConfiguration } from '#config-client';
import { SystemClock } from '#common';
import {
  type HttpReply,
  type HttpTransport,
  InvalidServiceUrlError,
  RegistryApi,
  RegistryConnection,
  RegistryError,
  ServiceUrl,
  type Transport,
  type TransportRequest,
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

/** The connection to the registry and the output, which are passed to every command that talks to a registry. */
export interface Session {
  readonly api: RegistryApi;
  readonly transport: Transport;
  readonly http: HttpTransport;
  readonly terminal: Terminal;
  readonly unreadable: UnreadableLog;
  readonly json: boolean;
}

/**
 * Builds the client's configuration from the command's options. A configuration file is read only if `--config` names
 * it, because the registry that a command such as `evict` changes must not depend on the current folder. For the same
 * reason a Config Server is read only with `--config`.
 */
async function clientConfiguration(options: ConnectionOptions, { env, cwd }: Shell): Promise<Configuration> {
  const url = options.url ?? (options.config === undefined ? env['MUSTER_URL'] : undefined);
  // An empty URL usually comes from an unset variable in a script. It is refused, so that the command does not act on
  // the default registry at localhost instead.
  if (url !== undefined && ServiceUrl.parseList(url).length === 0) {
    throw new InvalidServiceUrlError('The URL is empty. Write it like --url http://host:8761/eureka/.');
  }
  const file = (path?: string): string | undefined => path && (mayHoldKey(path) ? path : resolve(cwd, path));
  const configuration = {
    'spring.config.location': options.config ?? '',
    ...(options.config === undefined && { 'spring.cloud.config.enabled': false }),
    'eureka.client.tls': { trustStore: file(options.ca), keyStore: file(options.cert) },
    'muster.client.tls-key-file': file(options.key),
    ...(url !== undefined && {
      'eureka.client': {
        serviceUrl: { defaultZone: url.replaceAll('${', '$%7B') },
        // A file given by `--config` may list zones for its region, and their URLs would be used in place of this one.
        // A made-up region has no zones, so `defaultZone` applies.
        region: 'command-line',
        useDnsForFetchingServiceUrls: false,
      },
    }),
  };
  return (await readConfiguration({ options: configuration, env, cwd }, { once: true })).configuration;
}

/**
 * Wraps the transport so that the registry does not count the command as a polling client, and so that a 403 from a
 * node that is still starting gets an error that says so.
 */
function commandTransport({ transport, http }: RegistryConnection): Transport {
  return {
    async execute<T>(request: TransportRequest<T>): Promise<T> {
      const forbiddingNodes: ServiceUrl[] = [];
      const read = (reply: HttpReply): T | Promise<T> => {
        if (reply.status === 403 && request.method === 'GET') forbiddingNodes.push(reply.server);
        return request.read(reply);
      };
      try {
        // A stopping service keeps serving for longer while any client polls the registry, because such a client learns
        // late that the service is going. This header keeps the registry from counting the command as such a client.
        const headers = { ...request.headers, [NOT_POLLING_HEADER]: 'true' };
        return await transport.execute({ ...request, headers, read });
      } catch (error) {
        for (const server of forbiddingNodes) await throwIfStarting(http, server, request.signal);
        throw error;
      }
    },
  };
}

/**
 * Throws a clear error if the node is still starting. Such a node refuses to list instances with a 403, just as it
 * refuses a login that lacks the right. The difference is that a starting node still serves its `status` page.
 */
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
  const terminal = new Terminal(shell);
  const configuration = await clientConfiguration(options, shell);
  // A source that could not be read, such as an optional Config Server, may be the one that names the registry.
  if (options.config !== undefined)
    for (const warning of configuration.warnings([], [])) terminal.note(`warning: ${warning}`);
  const connection = new RegistryConnection(configuration, new SystemClock(), {
    name: 'MusterCommand',
  });
  const transport = commandTransport(connection);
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
