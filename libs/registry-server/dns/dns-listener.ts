import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { DnsResponder } from './dns-responder.js';
import { UdpSockets } from './udp-sockets.js';

export const MAX_TCP_CONNECTIONS = 256;
/** For a whole query, so that a sender cannot keep its place byte by byte. */
const QUERY_TIMEOUT_MS = 10_000;
const LENGTH_BYTES = 2;

/** One port, over UDP and TCP. */
export class DnsListener {
  private readonly tcp = createServer({ noDelay: true }, (socket) => this.serve(socket));
  private readonly connections = new Set<Socket>();
  private udp: UdpSockets | undefined;

  constructor(private readonly responder: DnsResponder) {
    this.tcp.maxConnections = MAX_TCP_CONNECTIONS;
  }

  async listen(port: number, host: string | undefined): Promise<AddressInfo> {
    await once(this.tcp.listen(port, host), 'listening');
    const bound = this.tcp.address() as AddressInfo;
    // One connection that cannot be accepted is no reason to stop.
    this.tcp.on('error', () => {});
    this.udp = new UdpSockets(bound.port, bound.address, (query) => this.responder.answer(query, 'udp'));
    await this.udp.open();
    return bound;
  }

  close(): void {
    this.tcp.close();
    this.udp?.close();
    for (const socket of this.connections) socket.destroy();
  }

  private serve(socket: Socket): void {
    const timer = setTimeout(() => socket.destroy(), QUERY_TIMEOUT_MS).unref();
    let length: number | undefined;
    let isAnswering = false;
    // One query in each turn of the event loop, and none while its asker does not read.
    const next = (): void => {
      if (isAnswering) return;
      length ??= readExactly(socket, LENGTH_BYTES)?.readUInt16BE();
      const query = length === undefined ? undefined : readExactly(socket, length);
      if (!query) return;
      length = undefined;
      timer.refresh();
      const reply = this.responder.answer(query, 'tcp');
      if (!reply) return void socket.destroy();
      isAnswering = true;
      socket.write(Buffer.concat([Buffer.of(reply.length >> 8, reply.length & 255), reply]), () =>
        setImmediate(() => {
          isAnswering = false;
          next();
        }),
      );
    };
    this.connections.add(socket);
    socket.on('readable', next).on('error', () => {});
    socket.on('close', () => {
      clearTimeout(timer);
      this.connections.delete(socket);
    });
  }
}

function readExactly(socket: Socket, bytes: number): Buffer | undefined {
  const read = bytes === 0 ? Buffer.alloc(0) : (socket.read(bytes) as Buffer | null);
  return read?.length === bytes ? read : undefined;
}
