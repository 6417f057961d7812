import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { ClientTCP, type ReadPacket, type WritePacket } from '@nestjs/microservices';
import type { Connection } from '../calling/instance-connections.js';

/**
 * Nest's TCP client for one instance. It exposes `publish` and `dispatchEvent`, the two methods that Nest documents for
 * subclasses of `ClientProxy`, because `send` and `emit` would build a new packet and hide where an error came from.
 */
export class TcpConnection extends ClientTCP implements Connection {
  /** The socket that was last connected, and a promise for the end of its TLS handshake. Nest replaces a closed socket. */
  private latest: { readonly socket: Socket; readonly handshake: Promise<void> } | undefined;

  /** The client's socket, or `undefined` while it has none. */
  get netSocket(): Socket | undefined {
    try {
      return this.unwrap<Socket>();
    } catch {
      return undefined;
    }
  }

  /** Connects if need be, and resolves once a message can be sent. */
  async open(): Promise<void> {
    await this.connect();
    const socket = this.unwrap<Socket>();
    // In Nest 11, `connect` resolves before the TLS handshake, which may yet fail.
    if (this.latest?.socket !== socket) this.latest = { socket, handshake: tlsHandshakeOf(socket) };
    await this.latest.handshake;
  }

  override close(isDead: boolean = false): void {
    const socket = this.netSocket;
    super.close();
    // An orderly close waits for the other end to answer, and the socket would keep the process alive meanwhile.
    if (isDead || socket?.connecting) socket?.destroy();
  }

  /** Sends a message, and returns the function that stops listening for its replies. */
  request(packet: ReadPacket, onReply: (reply: WritePacket) => void): () => void {
    // Nest writes an id into the packet, so each attempt needs a copy.
    return this.publish({ ...packet }, onReply);
  }

  /** Sends an event, which gets no reply. */
  notify(packet: ReadPacket): Promise<unknown> {
    return this.dispatchEvent(packet);
  }
}

/** Resolves when the socket's TLS handshake is complete, and at once for a socket that does not use TLS. */
function tlsHandshakeOf(socket: Socket | TLSSocket): Promise<void> {
  // At the end of the handshake, Node sets one of these two fields to the result of checking the server's certificate.
  if (!('encrypted' in socket) || socket.authorized || socket.authorizationError) return Promise.resolve();
  return new Promise((resolve, reject) => {
    socket
      .once('secureConnect', resolve)
      .once('error', reject)
      .once('close', () => reject(new Error('Connection closed')));
  });
}
