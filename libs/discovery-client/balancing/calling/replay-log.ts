const MAX_KEPT_BYTES = 1024 * 1024;

type Send<Item> = (item: Item, done: () => void) => void;

interface Reader<Item> {
  readonly send: Send<Item>;
  position: number;
  isBusy: boolean;
}

/** What a call has written so far, so that each of its attempts can send it from the start, one item at a time. */
export class ReplayLog<Item> {
  private readonly items: Item[] = [];
  private readonly readers = new Set<Reader<Item>>();
  private dropped = 0;
  private bytes = 0;
  private isKeeping = true;
  private resumeWriter: (() => void) | undefined;

  get canReplay(): boolean {
    return this.isKeeping;
  }

  /** Whether one more item would be too much to keep. */
  get isFull(): boolean {
    return this.bytes > MAX_KEPT_BYTES;
  }

  /** Whether each attempt has handed on all that was written. */
  get isSent(): boolean {
    return [...this.readers].every(({ position }) => position === this.dropped + this.items.length);
  }

  /** `done` asks for the next item once an attempt has sent this one, as the callback of a socket's write does. */
  write(item: Item, bytes: number, done?: () => void): void {
    if (bytes > 0 && this.isFull) this.isKeeping = false;
    this.bytes += bytes;
    this.items.push(item);
    if (done) this.resumeWriter = done;
    for (const reader of this.readers) this.feed(reader);
  }

  /** Returns the function that ends the reading. Throws unless it `canReplay`. */
  read(send: Send<Item>): () => void {
    if (!this.isKeeping) throw new TypeError('The request is too long to be sent again.');
    const reader = { send, position: 0, isBusy: false };
    this.readers.add(reader);
    this.feed(reader);
    return () => void this.readers.delete(reader);
  }

  /** No further attempt will be made. */
  commit(): void {
    this.isKeeping = false;
  }

  /**
   * The call has ended. As in grpc-js, one more MiB is accepted and dropped, so that a writer can finish what it was
   * doing, while an endless one comes to a halt.
   */
  close(): void {
    this.isKeeping = false;
    this.readers.clear();
    const maxBytes = this.bytes + MAX_KEPT_BYTES;
    const reader = {
      send: (_item: Item, done: () => void) => void (this.bytes <= maxBytes && queueMicrotask(done)),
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
    reader.send(this.items[reader.position++ - this.dropped]!, () => {
      reader.isBusy = false;
      this.feed(reader);
    });
  }
}
