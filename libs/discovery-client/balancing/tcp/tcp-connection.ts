import type { Socket } from 'node:net';
import { ClientTCP, type ReadPacket, type TcpSocket, type WritePacket } from '@nestjs/microservices';
import type { Connection } from '../calling/instance-connections.js';

/** Nest's client for one instance, with the methods that its subclasses may use made public. */
export class TcpConnection extends ClientTCP implements Connection {
  private handshake: Promise<void> | undefined;

  /** Absent while there is no connection. */
  get netSocket(): Socket | undefined {
    return this.socket?.netSocket;
  }

  /** In Nest 11, `connect` does not wait for the handshake of TLS. */
  async open(): Promise<void> {
    await this.connect();
    await this.handshake;
  }

  override createSocket(): TcpSocket {
    const socket = super.createSocket();
    const { netSocket } = socket;
    if ('encrypted' in netSocket) {
      this.handshake = new Promise((resolve, reject) => {
        netSocket
          .once('secureConnect', resolve)
          .once('error', reject)
          .once('close', () => reject(new Error('Connection closed')));
      });
      this.handshake.catch(() => {});
    }
    return socket;
  }

  override close(isDead: boolean = false): void {
    const socket = this.netSocket;
    super.close();
    // An orderly close waits for the far end, and would hold the process open.
    if (isDead || socket?.connecting) socket?.destroy();
  }

  request(packet: ReadPacket, onReply: (reply: WritePacket) => void): () => void {
    return this.publish({ ...packet }, onReply);
  }

  notify(packet: ReadPacket): Promise<unknown> {
    return this.dispatchEvent(packet);
  }
}
