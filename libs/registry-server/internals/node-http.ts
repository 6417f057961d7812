// A module cannot see a request before the listeners of the app's HTTP server, and keep it from them, without removing
// them. The functions here leave the listeners alone, and wrap the server's `emit` instead. They rely only on Node
// announcing each request and upgrade through `emit` with the documented event names, so no `PrivatePart` checks them.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { Server as TlsServer } from 'node:tls';

/** Offers each request to `take` first. The server's listeners get the request only if `take` returns false. */
export function interceptRequests(
  server: Server,
  take: (request: IncomingMessage, response: ServerResponse) => boolean,
): void {
  intercept(server, 'request', take);
}

/**
 * Java's HTTP client offers `Upgrade: h2c` with its requests. Once a WebSocket gateway listens for upgrades, Node gives
 * those requests to the gateway, which closes their connections. This has Node treat them as the plain requests that
 * they also are.
 */
export function declineH2c(server: Server, isForRegistry: (request: IncomingMessage) => boolean): void {
  const declines = (request: IncomingMessage): boolean =>
    request.headers.upgrade === 'h2c' && isForRegistry(request);
  const options = server as { shouldUpgradeCallback?: (request: IncomingMessage) => boolean };
  const { shouldUpgradeCallback: shouldUpgrade } = options;
  if (shouldUpgrade) {
    options.shouldUpgradeCallback = (request) => !declines(request) && shouldUpgrade.call(server, request);
    return;
  }
  // Before version 22.21, Node.js has no `shouldUpgradeCallback` with which to decline an upgrade. So the request is
  // put back on its socket without the `Upgrade` header, and the server reads that socket as a new connection.
  intercept(server, 'upgrade', (request: IncomingMessage, socket: Duplex, head: Buffer) => {
    if (!declines(request)) return false;
    socket.unshift(Buffer.concat([headWithoutUpgrade(request), head]));
    server.emit(server instanceof TlsServer ? 'secureConnection' : 'connection', socket);
    return true;
  });
}

function headWithoutUpgrade(request: IncomingMessage): Buffer {
  const headers = Object.entries({ ...request.headersDistinct, upgrade: [], connection: ['close'] });
  const lines = headers.flatMap(([name, values]) => values.map((value) => `${name}: ${value}\r\n`));
  return Buffer.from(`${request.method} ${request.url} HTTP/1.1\r\n${lines.join('')}\r\n`, 'latin1');
}

function intercept<Args extends unknown[]>(
  server: Server,
  name: string,
  take: (...args: Args) => boolean,
): void {
  const emit = server.emit.bind(server) as (event: string, ...args: unknown[]) => boolean;
  server.emit = (event: string, ...args: unknown[]): boolean =>
    (event === name && take(...(args as Args))) || emit(event, ...args);
}
