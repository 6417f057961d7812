import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';

const SCAN_INTERVAL_MS = 1000;
const MAX_ADDRESSES = 1000;
/**
 * Linux accepts packets for all of 127.0.0.0/8, but lists only 127.0.0.1 among its interfaces. The first 16
 * loopback addresses therefore always get a socket, so that a query to 127.0.0.2, for example, is answered
 * from that address.
 */
const LOOPBACK_ADDRESSES = Array.from({ length: 16 }, (_, n) => `127.0.0.${n + 1}`);

/**
 * Listens on one UDP port, on one address or on all of the machine's addresses.
 *
 * A DNS reply must come from the address to which the query was sent (RFC 2181, section 4), but Node does not
 * tell a wildcard socket which address that was. To listen on all addresses, this class therefore binds one
 * socket to each, up to `MAX_ADDRESSES`, and checks the machine's interfaces every second for changes. A
 * wildcard socket receives the queries to any other address, and replies from the address that the routing
 * table chooses.
 */
export class UdpSockets {
  private readonly sockets = new Map<string, Socket>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly port: number,
    private readonly address: string,
    private readonly answer: (query: Buffer) => Buffer | undefined,
  ) {}

  async open(): Promise<void> {
    await this.bind(this.address, false);
    if (this.address !== '::' && this.address !== '0.0.0.0') return;
    // The exclusive bind above proved that no other program uses the port. Bind it again with `reuseAddr`, so
    // that the sockets for the single addresses can share it.
    await this.release(this.address);
    await this.bind(this.address, true);
    this.timer = setInterval(() => {
      void this.scan();
    }, SCAN_INTERVAL_MS).unref();
    await this.scan();
  }

  close(): void {
    clearInterval(this.timer);
    for (const address of this.sockets.keys()) void this.release(address);
  }

  private async scan(): Promise<void> {
    const usable = machineAddresses().filter((address) => this.address === '::' || !isIPv6(address));
    const wanted = new Set([this.address, ...usable.slice(0, MAX_ADDRESSES)]);
    for (const address of this.sockets.keys()) if (!wanted.has(address)) void this.release(address);
    // An address that cannot be bound yet, such as a new IPv6 one, is tried again by the next scan.
    const added = [...wanted].filter((address) => !this.sockets.has(address));
    await Promise.allSettled(added.map((address) => this.bind(address, true)));
  }

  private async bind(address: string, reuseAddr: boolean): Promise<void> {
    const socket = createSocket({ type: isIPv6(address) ? 'udp6' : 'udp4', reuseAddr });
    this.sockets.set(address, socket);
    // An error in replying to one client must not crash the process, as an unhandled `error` event would.
    socket.on('error', () => {});
    socket.on('message', (query, from) => {
      const reply = this.answer(query);
      if (reply && from.port > 0) socket.send(reply, from.port, from.address);
    });
    try {
      await once(socket.bind(this.port, address), 'listening');
    } catch (error) {
      await this.release(address);
      throw error;
    }
  }

  private async release(address: string): Promise<void> {
    const socket = this.sockets.get(address);
    this.sockets.delete(address);
    if (socket) await new Promise<void>((resolve) => socket.close(resolve));
  }
}

function machineAddresses(): string[] {
  try {
    // A link-local IPv6 address can only be bound together with its interface.
    const listed = Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) =>
      addresses.map(({ address, scopeid }) => (scopeid ? `${address}%${name}` : address)),
    );
    return [...LOOPBACK_ADDRESSES, ...listed];
  } catch {
    // Some sandboxes forbid listing the network interfaces. Queries to other addresses are then answered by
    // the wildcard socket.
    return LOOPBACK_ADDRESSES;
  }
}
