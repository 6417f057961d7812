import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** A second loopback port for a server, as a port mapping gives. While `cut`, whatever is sent to it vanishes. */
export class TcpRelay {
  port = 0;
  private isCut = false;
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer((near) => {
    const far = connect(this.target, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      this.sockets.add(from);
      from.on('data', (data) => this.isCut || to.write(data)).on('error', () => {});
      from.on('close', () => (this.sockets.delete(from), to.destroy()));
    }
  });

  private constructor(private readonly target: number) {}

  static async to(target: number) {
    const relay = new TcpRelay(target);
    await once(relay.server.listen(0, '127.0.0.1'), 'listening');
    relay.port = (relay.server.address() as AddressInfo).port;
    return relay;
  }

  cut() {
    this.isCut = true;
  }

  /** Connections that lost data are reset. */
  heal() {
    this.isCut = false;
    for (const socket of this.sockets) socket.destroy();
  }

  close() {
    this.heal();
    return new Promise((resolve) => this.server.close(resolve));
  }
}
