import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { DnsResponder } from './dns-responder.js';
import { UdpSockets } from './udp-sockets.js';

export const MAX_TCP_CONNECTIONS = 256;
/**
 * A TCP connection is closed unless a complete query arrives within this time. It is not an idle timeout,
 * which a client could evade by sending one byte at a time to hold on to one of the limited connections.
 */
const QUERY_TIMEOUT_MS = 10_000;
const LENGTH_BYTES = 2;

/** Listens for DNS queries on one port, over both UDP and TCP, and sends back the responder's answers. */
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
    // An error in accepting one connection must not crash the process, as an unhandled `error` event would.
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
    // Each connection gets one query answered per turn of the event loop, and the next is not read until the
    // previous reply has been written. A client can therefore neither hog the process nor pile up replies
    // that it does not read.
    const next = (): void => {
      if (isAnswering) return;
      length ??= readExactly(socket, LENGTH_BYTES)?.readUInt16BE();
      const query = length === undefined ? undefined : readExactly(socket, length);
      if (!query) return;
      length = undefined;
      timer.refresh();
      const reply = this.responder.answer(query, 'tcp');
      if (!reply) {
        socket.destroy();
        return;
      }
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
