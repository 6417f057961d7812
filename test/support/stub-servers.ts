import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';

export const EMPTY_LIST = '{"applications":{"versions__delta":"1","apps__hashcode":"","application":[]}}';

export const emptyRegistry: RequestListener = (_request, response) => response.end(EMPTY_LIST);

/** Answers within the client's and the regions' default read timeouts, but not within a second. */
export const slowRegistry: RequestListener = (_request, response) =>
  response.setTimeout(4000, () => response.end(EMPTY_LIST));

export const answering =
  (status: number, body: string | Buffer = '', headers = {}): RequestListener =>
  (_request, response) =>
    response.writeHead(status, headers).end(body);

const closers: (() => unknown)[] = [];

/** Call it in `afterEach`. */
export async function closeStubs() {
  await Promise.all(closers.splice(0).map((close) => close()));
}

/** A server on loopback that answers as `handler` says and remembers its requests and open sockets. */
export async function stubServer(handler: RequestListener, server: Server = createServer()) {
  const requests: IncomingMessage[] = [];
  const sockets = new Set<Socket>();
  server.on('request', (request) => requests.push(request)).on('request', handler);
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  closers.push(() => {
    for (const socket of sockets) socket.destroy();
    return new Promise((resolve) => server.close(resolve));
  });
  const { port } = server.address() as AddressInfo;
  const origin = `${server instanceof TlsServer ? 'https' : 'http'}://127.0.0.1:${port}`;
  return { server, port, origin, url: `${origin}/eureka/`, requests, sockets };
}

/** A DNS server on loopback that knows the TXT records in `records`, as they stand at each question. */
export async function stubDns(records: Record<string, string>) {
  const socket = createSocket('udp4').on('message', (query, from) => {
    const labels = [];
    let at = 12;
    for (; query[at]; at += query[at] + 1) labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
    const text = records[labels.join('.').toLowerCase()];
    const header = [query[0], query[1], 0x81, text ? 0x80 : 0x83, 0, 1, 0, text ? 1 : 0, 0, 0, 0, 0];
    // The name points back at the question; then type TXT, class IN, a lifetime of 0 and one string.
    const answer = text
      ? [0xc0, 12, 0, 16, 0, 1, 0, 0, 0, 0, 0, text.length + 1, text.length, ...Buffer.from(text)]
      : [];
    socket.send(Buffer.from([...header, ...query.subarray(12, at + 5), ...answer]), from.port, from.address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  closers.push(() => socket.close());
  return `127.0.0.1:${socket.address().port}`;
}
