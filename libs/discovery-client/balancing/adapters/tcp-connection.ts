import { TimeoutError, withDeadline } from '#common';

import { ClientTCP, type ReadPacket, type WritePacket } from '@nestjs/microservices';

const CONNECT_TIMEOUT_MS = 10_000;

/** Nest's client for one instance, which can be told to close once its calls have ended. */
export class TcpConnection extends ClientTCP {
  private users = 0;
  private whenIdle: (() => void) | undefined;

  /** Keeps the connection open until the result is called. */
  hold(): () => void {
    let held = true;
    this.users++;
    return () => {
      if (held && --this.users === 0) this.whenIdle?.();
      held = false;
    };
  }

  retire(onClosed: () => void): void {
    this.whenIdle = () => {
      this.close();
      onClosed();
    };
    if (this.users === 0) this.whenIdle();
  }

  /** Like `connect`, but gives up long before the operating system would. */
  async open(): Promise<void> {
    try {
      await withDeadline(CONNECT_TIMEOUT_MS, () => this.connect(), undefined, { ref: false });
    } catch (error) {
      if (!(error instanceof TimeoutError)) throw error;
      this.close();
      throw new Error(`No connection to ${this.host}:${this.port} within ${CONNECT_TIMEOUT_MS} ms`);
    }
  }

  request(packet: ReadPacket, onReply: (reply: WritePacket) => void): () => void {
    return this.publish({ ...packet }, onReply);
  }

  notify(packet: ReadPacket): Promise<unknown> {
    return this.dispatchEvent(packet);
  }
}
