import type { IncomingMessage, Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { Server as TlsServer } from 'node:tls';

/**
 * Java's HTTP client offers `Upgrade: h2c` with its requests. Once a WebSocket gateway listens for upgrades, Node gives
 * it those too, and it cuts them. This has them answered as the plain requests that they also are.
 */
export function declineH2c(server: Server, isOurs: (request: IncomingMessage) => boolean): void {
  const declines = (request: IncomingMessage): boolean =>
    request.headers.upgrade === 'h2c' && isOurs(request);
  const options = server as { shouldUpgradeCallback?: (request: IncomingMessage) => boolean };
  const { shouldUpgradeCallback: shouldUpgrade } = options;
  if (shouldUpgrade) {
    options.shouldUpgradeCallback = (request) => !declines(request) && shouldUpgrade.call(server, request);
    return;
  }
  // Before Node 22.21 the request has to be parsed again, without the offer.
  const emit = server.emit.bind(server) as (event: string, ...args: unknown[]) => boolean;
  server.emit = (event: string, ...args: unknown[]): boolean => {
    const [request, socket, head] = args as [IncomingMessage, Duplex, Buffer];
    if (event !== 'upgrade' || !declines(request)) return emit(event, ...args);
    const headers = Object.entries({ ...request.headersDistinct, upgrade: [], connection: ['close'] });
    const lines = headers.flatMap(([name, values]) => values.map((value) => `${name}: ${value}\r\n`));
    const start = `${request.method} ${request.url} HTTP/1.1\r\n${lines.join('')}\r\n`;
    socket.unshift(Buffer.concat([Buffer.from(start, 'latin1'), head]));
    return emit(server instanceof TlsServer ? 'secureConnection' : 'connection', socket);
  };
}
