import { EventEmitter } from 'node:events';
import { constants, gunzipSync } from 'node:zlib';
import { createParser } from 'eventsource-parser';
import { decodeWatchMessage, type WatchMessage } from '#protocol';

/**
 * A fake HTTP response that records what an event stream writes. While `paused` is set, `write` reports a
 * full buffer, as it would for a client that has stopped reading.
 */
export class MemorySink extends EventEmitter {
  readonly writes: Buffer[] = [];
  paused = false;
  ending: 'ended' | 'destroyed' | undefined;
  private taken = 0;

  constructor(private readonly gzip = false) {
    super();
  }

  get writableLength() {
    return this.paused ? 1 : 0;
  }

  write(bytes: Buffer) {
    this.writes.push(bytes);
    return !this.paused;
  }

  end(bytes: Buffer) {
    this.writes.push(bytes);
    this.ending = 'ended';
  }

  destroy() {
    this.ending = 'destroyed';
    this.emit('close');
  }

  resume() {
    this.paused = false;
    this.emit('drain');
  }

  /** Decodes and returns the messages that no earlier call has returned, up to `limit` of them. */
  take(limit = Infinity) {
    const body = Buffer.concat(this.writes);
    const text = this.gzip ? gunzipSync(body, { finishFlush: constants.Z_SYNC_FLUSH }) : body;
    const messages: WatchMessage[] = [];
    createParser({ onEvent: (event) => messages.push(decodeWatchMessage(event)!) }).feed(text.toString());
    const fresh = messages.slice(this.taken, this.taken + limit);
    this.taken += fresh.length;
    return fresh;
  }
}

/**
 * Describes each message in a few words, such as `put a`, so that a test can compare a sequence of messages
 * easily.
 */
export function summary(messages: readonly WatchMessage[]) {
  return messages.map((message) => {
    if (message.type === 'hello') return `hello ${message.start}`;
    if (message.type === 'snapshot') return `snapshot ${message.instances.map(({ id }) => id).join()}`;
    return 'instance' in message ? `${message.type} ${message.instance.id}` : message.type;
  });
}
