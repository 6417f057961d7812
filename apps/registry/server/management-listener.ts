import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { Logger } from '@nestjs/common';
import type { Configuration } from '#config';
import { authority } from '#common';
import {
  ActuatorSettings,
  contextPathOf,
  HttpSettings,
  ListenerSettings,
  listenerTls,
  ManagementSettings,
  ManagementTlsSettings,
} from '#registry-server';
import { Connections } from './connections.js';
import { listenProblem } from './port-check.js';

const MAX_CONNECTIONS = 64;
const NEEDS_PORT = 'it needs a management.server.port that differs from server.port';
const ENDPOINT = /^(\/(health(\/liveness|\/readiness)?|info|prometheus))?\/?(\?.*)?$/;

/**
 * Serves health, info and metrics (Spring Boot's Actuator endpoints), and nothing else, on `management.server.port`.
 */
export class ManagementListener {
  private readonly settings: ManagementSettings;
  private readonly server: Server;
  private readonly connections: Connections;
  private readonly scheme: string;
  private readonly basePath: string;

  /**
   * Returns `undefined` unless health, info and metrics have a port of their own. Throws if the settings below
   * `management.server` are invalid.
   */
  static of(configuration: Configuration, registry: Server): ManagementListener | undefined {
    if (hasOwnPort(configuration)) return new ManagementListener(configuration, registry);
    const isShared = configuration.bind(ManagementSettings).port !== -1;
    if (isShared && configuration.bind(ManagementTlsSettings).enabled)
      throw configuration.invalid('management.server.ssl.enabled', NEEDS_PORT);
    return undefined;
  }

  static warnings(configuration: Configuration): string[] {
    const isIdle = hasOwnTls(configuration) && !hasOwnPort(configuration);
    return isIdle ? [`management.server.ssl has no effect: ${NEEDS_PORT}.`] : [];
  }

  private constructor(configuration: Configuration, registry: Server) {
    this.settings = configuration.bind(ManagementSettings);
    const { basePath } = configuration.bind(ActuatorSettings);
    const base = `${this.settings.basePath}/${basePath}/`.replace(/\/+/g, '/').slice(0, -1);
    this.basePath = base;
    const target = `${contextPathOf(configuration.bind(HttpSettings))}/eureka/muster`;
    const forward: RequestListener = (request, response) => {
      const { url = '' } = request;
      const endpoint = url.slice(base.length);
      // The request is handed to the registry's main server under the route's real path. `sentUrl` keeps the URL that
      // the client used, from which the index at the base path builds its links.
      if (url.startsWith(base) && ENDPOINT.test(endpoint))
        registry.emit('request', Object.assign(request, { sentUrl: url, url: target + endpoint }), response);
      else response.writeHead(404).end();
    };
    const tls = listenerTls(configuration, hasOwnTls(configuration) ? 'management.server.ssl' : 'server.ssl');
    this.scheme = tls ? 'https' : 'http';
    this.server = tls ? createTlsServer(tls.options, forward) : createServer(forward);
    tls?.keepCurrent(this.server);
    this.connections = new Connections(
      this.server,
      MAX_CONNECTIONS,
      'This is the limit of management.server.port.',
    );
  }

  async listen(): Promise<void> {
    const { port = 0, address } = this.settings;
    await once(this.server.listen(port, address), 'listening').catch((error: unknown) => {
      throw new Error(listenProblem(error, 'management.server', port, address), { cause: error });
    });
    const host = authority(address ?? 'localhost', (this.server.address() as AddressInfo).port);
    new Logger('RegistryServer').log(
      `Health and metrics are at ${this.scheme}://${host}${this.basePath}, and stay on the registry's port too.`,
    );
  }

  close(): void {
    this.server.close();
    this.connections.cutAll();
  }
}

function hasOwnPort(configuration: Configuration): boolean {
  const { port = -1 } = configuration.bind(ManagementSettings);
  return port === 0 || (port > 0 && port !== configuration.bind(ListenerSettings).port);
}

function hasOwnTls(configuration: Configuration): boolean {
  return configuration.effective([ManagementTlsSettings]).some(({ source }) => source !== 'default');
}
