import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { connect, createServer as createTcpServer, type AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { afterAll, afterEach } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { DiscoveryTestingModule, type FixedServices } from '#discovery-client/testing/index';

export type Handler = (request: IncomingMessage, response: ServerResponse) => unknown;

// `REFUSING` is an address that refuses connections. It is the local port of an open client connection: nothing listens
// there, and unlike a port that was merely freed, another test cannot take it.
const farEnd = createTcpServer().listen(0, '127.0.0.1');
await once(farEnd, 'listening');
const nearEnd = connect({
  host: '127.0.0.1',
  localAddress: '127.0.0.1',
  port: (farEnd.address() as AddressInfo).port,
});
await once(nearEnd, 'connect');
afterAll(() => {
  nearEnd.destroy();
  farEnd.close();
});
export const REFUSING = `http://127.0.0.1:${nearEnd.localPort}`;

const servers: Server[] = [];

/** Starts an HTTP server that records each request in `seen` once it has read the body. By default it answers `ok`. */
export async function provider(handle: Handler = (_request, response) => response.end('ok')) {
  const seen: { method: string; url: string; body: string; headers: IncomingMessage['headers'] }[] = [];
  const server = createServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    seen.push({ method: request.method, url: request.url, body: body.toString(), headers: request.headers });
    handle(request, response);
  });
  servers.push(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { uri: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, seen };
}

export function closeProviders() {
  for (const server of servers.splice(0)) server.close().closeAllConnections();
}

export const hangUp: Handler = (request) => request.socket.destroy();
export const status =
  (code: number, headers = {}): Handler =>
  (_request, response) =>
    response.writeHead(code, headers).end(`status ${code}`);

/** Returns a list of instances in which a call tries `first` before the others, if the settings include `IN_ORDER`. */
export const firstThen = (first: string, ...rest: string[]) => [{ uri: first, zone: 'near' }, ...rest];
export const IN_ORDER = {
  'spring.cloud.loadbalancer.configurations': 'zone-preference',
  'spring.cloud.loadbalancer.zone': 'near',
};
export const HEDGING = { ...IN_ORDER, 'muster.loadbalancer.hedging': true };

/** Starts a Nest app whose services have these fixed instances. The app is closed after the test. */
export async function appWith(
  services: FixedServices,
  { settings = {}, providers = [], imports: more = [] } = {},
) {
  const imports = [DiscoveryTestingModule.forRoot(services, settings), ...more];
  const app = await NestFactory.createApplicationContext(
    { module: class App {}, imports, providers },
    { logger: false, abortOnError: false },
  );
  apps.push(app);
  return app;
}

const apps = [];
afterEach(() => Promise.all(apps.splice(0).map((app) => app.close())));
