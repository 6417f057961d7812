import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { Logger } from '@nestjs/common';
import type { Configuration } from '#config';
import { authority } from '#discovery-client/discovery/authority';
import { ActuatorSettings, ManagementSettings } from '#registry-server/observability/observability-settings';
import { allowPartialTrustChain, serverTlsOptions } from '#registry-server/security/server-tls';
import { HttpSettings, ListenerSettings } from '#registry-server/settings/http-settings';
import { Connections } from './connections.js';
import { listenProblem } from './port-check.js';

const MAX_CONNECTIONS = 64;
const ENDPOINT = /^(\/(health(\/liveness|\/readiness)?|info|prometheus))?\/?(\?.*)?$/;

/** Serves the Actuator endpoints, and nothing else, on `management.server.port`. */
export class ManagementListener {
  private readonly settings: ManagementSettings;
  private readonly server: Server;
  private readonly connections: Connections;
  private readonly scheme: string;
  private readonly basePath: string;

  /** `undefined` unless the endpoints have a port of their own. Throws for settings that a start would refuse. */
  static of(configuration: Configuration, registry: Server): ManagementListener | undefined {
    const { port = -1 } = configuration.bind(ManagementSettings);
    const isOwn = port === 0 || (port > 0 && port !== configuration.bind(ListenerSettings).port);
    return isOwn ? new ManagementListener(configuration, registry) : undefined;
  }

  private constructor(configuration: Configuration, registry: Server) {
    this.settings = configuration.bind(ManagementSettings);
    const { basePath } = configuration.bind(ActuatorSettings);
    const base = (this.basePath = `${this.settings.basePath}/${basePath}/`.replace(/\/+/g, '/').slice(0, -1));
    const target = `${configuration.bind(HttpSettings).contextPath.replace(/\/+$/, '')}/eureka/muster`;
    const forward: RequestListener = (request, response) => {
      const { url = '' } = request;
      const endpoint = url.slice(base.length);
      if (!url.startsWith(base) || !ENDPOINT.test(endpoint)) return void response.writeHead(404).end();
      registry.emit(
        'request',
        Object.assign(request, { originalUrl: url, url: target + endpoint }),
        response,
      );
    };
    const tls = serverTlsOptions(configuration);
    this.scheme = tls ? 'https' : 'http';
    this.server = tls ? createTlsServer(tls, forward) : createServer(forward);
    allowPartialTrustChain(this.server);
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
