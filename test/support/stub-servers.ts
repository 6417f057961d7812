import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';

export const EMPTY_LIST = '{"applications":{"versions__delta":"1","apps__hashcode":"","application":[]}}';

export const emptyRegistry: RequestListener = (_request, response) => response.end(EMPTY_LIST);

/**
 * Answers with an empty list after 4 s. That is within the default read timeouts of the client and of fetches from
 * remote regions, but too late for a test that sets a timeout of one second.
 */
export const slowRegistry: RequestListener = (_request, response) =>
  response.setTimeout(4000, () => response.end(EMPTY_LIST));

export const answering =
  (status: number, body: string | Buffer = '', headers = {}): RequestListener =>
  (_request, response) =>
    response.writeHead(status, headers).end(body);

const closers: (() => unknown)[] = [];

/** Closes every stub server that this file's functions have started. Call it in `afterEach`. */
export async function closeStubs() {
  await Promise.all(closers.splice(0).map((close) => close()));
}

/** A server on loopback that answers as `handler` says and remembers its requests and open sockets. */
export async function stubServer(handler: RequestListener, server: Server = createServer()) {
  const requests: IncomingMessage[] = [];
  const sockets = new Set<Socket>();
  server.on('request', (request) => requests.push(request)).on('request', handler);
  server.on('connection', (socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  closers.push(() => {
    for (const socket of sockets) socket.destroy();
    return new Promise((resolve) => server.close(resolve));
  });
  const { port } = server.address() as AddressInfo;
  const origin = `${server instanceof TlsServer ? 'https' : 'http'}://127.0.0.1:${port}`;
  return { server, port, origin, url: `${origin}/eureka/`, requests, sockets };
}

/**
 * Starts a DNS server on loopback that answers with the TXT records in `records`, and returns its address. It looks
 * at `records` for each query, so a test can change them while the server runs.
 */
export async function stubDns(records: Record<string, string>) {
  const socket = createSocket('udp4').on('message', (query, from) => {
    const labels = [];
    let at = 12;
    while (query[at]) {
      const length = query[at];
      labels.push(query.toString('latin1', at + 1, at + 1 + length));
      at += length + 1;
    }
    const text = records[labels.join('.').toLowerCase()];
    const header = [query[0], query[1], 0x81, text ? 0x80 : 0x83, 0, 1, 0, text ? 1 : 0, 0, 0, 0, 0];
    // The bytes of the answer are a pointer to the name in the question, type TXT, class IN, a time to live of 0, the
    // length of the data, and one string with its length before it.
    const answer = text
      ? [0xc0, 12, 0, 16, 0, 1, 0, 0, 0, 0, 0, text.length + 1, text.length, ...Buffer.from(text)]
      : [];
    socket.send(Buffer.from([...header, ...query.subarray(12, at + 5), ...answer]), from.port, from.address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  closers.push(() => socket.close());
  return `127.0.0.1:${socket.address().port}`;
}
