import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/**
 * Forwards TCP connections from a second loopback port to a server, as a container's port mapping does. After
 * `cut()`, the relay silently drops all data in both directions, like a broken network link.
 */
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
      from.on('data', (data) => {
        if (!this.isCut) to.write(data);
      });
      from.on('error', () => {});
      from.on('close', () => {
        this.sockets.delete(from);
        to.destroy();
      });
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

  /** Makes the relay forward data again. It closes all existing connections, because they may have lost data. */
  heal() {
    this.isCut = false;
    for (const socket of this.sockets) socket.destroy();
  }

  close() {
    this.heal();
    return new Promise((resolve) => this.server.close(resolve));
  }
}
