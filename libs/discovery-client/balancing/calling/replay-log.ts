const MAX_KEPT_BYTES = 1024 * 1024;

type Send<Item> = (item: Item, done: () => void) => void;

interface Reader<Item> {
  readonly send: Send<Item>;
  position: number;
  isBusy: boolean;
}

/**
 * Keeps what a call has written so far, up to about 1 MiB, so that each attempt can send the request from its start.
 * Each attempt is a reader that takes one item at a time. Past the limit, the log only passes items on, and the call
 * can no longer be repeated.
 */
export class ReplayLog<Item> {
  private readonly items: Item[] = [];
  private readonly readers = new Set<Reader<Item>>();
  /** How many items have been removed from the front of `items`. A reader's position counts those too. */
  private dropped = 0;
  private bytes = 0;
  private isKeeping = true;
  private resumeWriter: (() => void) | undefined;

  get canReplay(): boolean {
    return this.isKeeping;
  }

  /** Whether the size limit has been passed, so that writing one more item would make a replay impossible. */
  get isFull(): boolean {
    return this.bytes > MAX_KEPT_BYTES;
  }

  /** Whether every reader has been given all the items that were written. */
  get isSent(): boolean {
    return [...this.readers].every(({ position }) => position === this.dropped + this.items.length);
  }

  /** Adds an item. `done` is called once an attempt has sent it, which tells the writer that it may write the next. */
  write(item: Item, bytes: number, done?: () => void): void {
    if (bytes > 0 && this.isFull) this.isKeeping = false;
    this.bytes += bytes;
    this.items.push(item);
    if (done) this.resumeWriter = done;
    for (const reader of this.readers) this.feed(reader);
  }

  /**
   * Passes every item from the first on to `send`, including those written later, and returns the function that stops
   * this. Throws if `canReplay` is false.
   */
  read(send: Send<Item>): () => void {
    if (!this.isKeeping) throw new TypeError('The request is too long to be sent again.');
    const reader = { send, position: 0, isBusy: false };
    this.readers.add(reader);
    this.feed(reader);
    return () => {
      this.readers.delete(reader);
    };
  }

  /** Stops keeping items for a replay. Call it when it is certain that no further attempt will be made. */
  commit(): void {
    this.isKeeping = false;
  }

  /**
   * Call this when the call has ended. As grpc-js does, the log then accepts and discards one more MiB. So a writer
   * that is nearly done can finish, while a writer that never ends is brought to a halt.
   */
  close(): void {
    this.isKeeping = false;
    this.readers.clear();
    const maxBytes = this.bytes + MAX_KEPT_BYTES;
    const reader = {
      send: (_item: Item, done: () => void): void => {
        if (this.bytes <= maxBytes) queueMicrotask(done);
      },
      position: this.dropped,
      isBusy: false,
    };
    this.readers.add(reader);
    this.feed(reader);
  }

  private feed(reader: Reader<Item>): void {
    if (reader.isBusy || !this.readers.has(reader)) return;
    if (!this.isKeeping) {
      const sentByAll = Math.min(...[...this.readers].map(({ position }) => position));
      this.dropped += this.items.splice(0, sentByAll - this.dropped).length;
    }
    if (reader.position === this.dropped + this.items.length) {
      const { resumeWriter } = this;
      this.resumeWriter = undefined;
      return resumeWriter?.();
    }
    reader.isBusy = true;
    const item = this.items[reader.position - this.dropped]!;
    reader.position++;
    reader.send(item, () => {
      reader.isBusy = false;
      this.feed(reader);
    });
  }
}
