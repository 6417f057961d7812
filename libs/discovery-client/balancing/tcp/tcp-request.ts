import type { ReadPacket, WritePacket } from '@nestjs/microservices';
import { untilAborted } from '#common';
import type { ConnectionObserver } from '../calling/call.js';
import type { Lease } from '../calling/instance-connections.js';
import type { TcpConnection } from './tcp-connection.js';

/**
 * One attempt to send a message to one instance. Its replies are held back until `adopt` is called, so that the app
 * sees nothing of an attempt that a retry replaces.
 */
export class TcpRequest {
  /** Whether the handler's first reply was an error. */
  isRejected: boolean = false;
  /** Whether the message could not be serialised, in which case another instance would not help. */
  isUnsendable: boolean = false;
  private readonly held: WritePacket[] = [];
  private listener: ((reply: WritePacket) => void) | undefined;
  private stopListening: (() => void) | undefined;

  constructor(private readonly lease: Lease<TcpConnection>) {}

  /** Connects and sends the packet. Resolves when the first reply arrives, or for an event as soon as it is written. */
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

  /** Makes this the attempt that the app sees. `listener` gets the replies that were held back, and all later ones. */
  adopt(listener: (reply: WritePacket) => void): void {
    this.listener = listener;
    for (const reply of this.held.splice(0)) listener(reply);
  }

  /** Stops listening for replies, and releases the lease on the connection. */
  close(error?: unknown): void {
    this.stopListening?.();
    this.lease.release(error);
  }

  private firstReply(packet: ReadPacket): Promise<void> {
    return new Promise((resolve, reject) => {
      let hasReply = false;
      this.stopListening = this.lease.connection.request(packet, (reply) => {
        // An error from the handler has `isDisposed` set. Any other error is local: a failure to serialise if it comes
        // before `request` has returned, and otherwise a broken connection.
        if (!hasReply && reply.err && !reply.isDisposed) {
          this.isUnsendable = !this.stopListening;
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
