import type { ReadPacket, WritePacket } from '@nestjs/microservices';
import { untilAborted } from '#common';
import type { ConnectionObserver } from '../calling/call.js';
import type { Lease } from '../calling/instance-connections.js';
import type { TcpConnection } from './tcp-connection.js';

/** One message on one connection. Its replies are held back until it is known to be the attempt that counts. */
export class TcpRequest {
  /** The handler has answered with an error. */
  isRejected: boolean = false;
  /** The message could not be serialised, which no other instance would cure. */
  isUnsendable: boolean = false;
  private readonly held: WritePacket[] = [];
  private listener: ((reply: WritePacket) => void) | undefined;
  private forget: (() => void) | undefined;

  constructor(private readonly lease: Lease<TcpConnection>) {}

  /** Resolves at the first reply, or for an event once it is written. */
  async run(
    packet: ReadPacket,
    isEvent: boolean,
    signal: AbortSignal,
    observer: ConnectionObserver,
  ): Promise<this> {
    const { connection } = this.lease;
    try {
      observer.connecting();
      await untilAborted(connection.open(), signal);
      observer.connected(connection.netSocket);
      if (!isEvent) await untilAborted(this.firstReply(packet), signal);
      else
        await connection.notify(packet).catch((error: unknown) => {
          this.isUnsendable = true;
          throw error;
        });
      return this;
    } catch (error) {
      this.close(error);
      throw error;
    }
  }

  adopt(listener: (reply: WritePacket) => void): void {
    this.listener = listener;
    for (const reply of this.held.splice(0)) listener(reply);
  }

  /** Stops listening, and lets go of the connection. */
  close(error?: unknown): void {
    this.forget?.();
    this.lease.release(error);
  }

  private firstReply(packet: ReadPacket): Promise<void> {
    return new Promise((resolve, reject) => {
      let hasReply = false;
      this.forget = this.lease.connection.request(packet, (reply) => {
        // Nest marks a handler's error as the last reply. It reports one from serialising before `request` returns.
        if (!hasReply && reply.err && !reply.isDisposed) {
          this.isUnsendable = !this.forget;
          return reject(reply.err);
        }
        if (!hasReply) this.isRejected = Boolean(reply.err);
        hasReply = true;
        if (this.listener) this.listener(reply);
        else this.held.push(reply);
        resolve();
      });
    });
  }
}
