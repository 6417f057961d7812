import { backoffMs, type Clock, type Log, messageOf, type Random } from '#common';
import { CONFIG_PING_MS, printable } from '#protocol';
import type { Followable, ReadOptions, ReadResult } from '../reading/read-options.js';
import { readAnnouncements } from './announcements.js';

const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 30_000;
/** After a stream has failed this often in a row, the configuration is read again, from whichever server answers. */
const FAILURES_BEFORE_READING = 3;

export interface FollowerParts {
  /** Reads the configuration again and applies it. Rejects, having changed nothing, if it cannot. */
  readonly refresh: (options: ReadOptions) => Promise<Pick<ReadResult, 'followable'>>;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Log;
  /** For how long a stream may have no event. By default, three of the server's pings may be missed. */
  readonly silenceMs?: number;
}

interface Stream {
  /** The answer that the app has now. */
  held: Followable;
  /** The digest that the server announced last. It is `undefined` while the stream is not open. */
  announced?: string;
  /** How often in a row the stream could not be opened or kept open. */
  failures: number;
  readonly closing: AbortController;
}

/**
 * Keeps an app's configuration current. It has a stream open for each answer that offers one, and reads again for as
 * long as an announced digest differs from that of the answer, or a read is owed for another reason. One read runs at
 * a time. Nothing here keeps the process alive.
 */
export class Follower {
  private readonly streams: Map<string, Stream> = new Map();
  private readonly stopping: AbortController = new AbortController();
  /** Whether a read is needed although no stream says so, because a server was or is out of reach. */
  private owesRead: boolean = false;
  private isReading: boolean = false;
  /** Aborting this ends the wait before the next read, so that a new announcement is acted on at once. */
  private pause: AbortController = new AbortController();
  private hasWarnedOfRead: boolean = false;
  private hasWarnedOfStream: boolean = false;

  constructor(private readonly parts: FollowerParts) {}

  start({ followable, isComplete }: Pick<ReadResult, 'followable' | 'isComplete'>): void {
    if (this.stopping.signal.aborted) return;
    this.follow(followable);
    if (isComplete) return;
    // The start has already warned of the optional server that it could not read.
    this.hasWarnedOfRead = true;
    this.owesRead = true;
    void this.catchUp(this.delayMs(0));
  }

  /** Ends the streams and any read, for good. */
  stop(): void {
    this.stopping.abort();
    this.pause.abort();
    for (const { closing } of this.streams.values()) closing.abort();
  }

  private follow(answers: readonly Followable[]): void {
    if (answers.length === 0) {
      // A server with no stream has answered in place of the followed one. The streams stay, and their last
      // announcements count as answered.
      for (const stream of this.streams.values())
        stream.held = { ...stream.held, digest: stream.announced ?? '' };
      return;
    }
    for (const [url, { closing }] of this.streams) {
      if (answers.some((answer) => answer.url === url)) continue;
      closing.abort();
      this.streams.delete(url);
    }
    for (const held of answers) {
      const stream = this.streams.get(held.url);
      if (stream) stream.held = held;
      else void this.keepOpen({ held, failures: 0, closing: new AbortController() });
    }
  }

  private async keepOpen(stream: Stream): Promise<void> {
    const { clock, silenceMs = 3 * CONFIG_PING_MS } = this.parts;
    const { signal } = stream.closing;
    const onDigest = (digest: string): void => this.hear(stream, digest);
    this.streams.set(stream.held.url, stream);
    while (!signal.aborted) {
      const openedAt = clock.monotonicMs();
      const problem = await readAnnouncements(stream.held, onDigest, silenceMs, signal).then(
        () => 'ended its stream',
        messageOf,
      );
      if (signal.aborted) return;
      // A stream that is cut as soon as it has opened counts as a failure, so that it is not opened again and again.
      const hasWorked = stream.announced !== undefined && clock.monotonicMs() - openedAt >= FIRST_RETRY_MS;
      stream.failures = hasWorked ? 0 : stream.failures + 1;
      stream.announced = undefined;
      if (hasWorked) this.hasWarnedOfStream = false;
      if (isLost(stream)) this.readInsteadOf(stream, problem);
      await this.sleep(this.delayMs(Math.max(0, stream.failures - 1)), signal);
    }
  }

  private hear(stream: Stream, digest: string): void {
    if (digest === stream.announced) return;
    stream.announced = digest;
    if (!isBehind(stream)) return;
    this.pause.abort();
    void this.catchUp();
  }

  private readInsteadOf({ held, failures }: Stream, problem: string): void {
    // A server that is away is reported by the read that fails. This is for one that answers reads and gives no stream.
    if (failures > FAILURES_BEFORE_READING && !this.owesRead && !this.hasWarnedOfStream) {
      this.hasWarnedOfStream = true;
      this.parts.log.warn(
        `Cannot follow the Config Server: ${printable(held.url)} ${problem}. Until its stream is back, it is asked for changes about twice a minute.`,
      );
    }
    this.owesRead = true;
    void this.catchUp();
  }

  /** Reads until nothing is owed. A read may also succeed and still be behind, if a lagging node has answered it. */
  private async catchUp(firstDelayMs: number = 0): Promise<void> {
    if (this.isReading) return;
    this.isReading = true;
    for (let retry = 0, delayMs = firstDelayMs; this.needsRead(); delayMs = this.delayMs(retry++)) {
      if (delayMs > 0 && !this.pause.signal.aborted) await this.sleep(delayMs, this.pause.signal);
      this.pause = new AbortController();
      if (this.needsRead()) await this.readOnce();
    }
    this.isReading = false;
  }

  private needsRead(): boolean {
    return !this.stopping.signal.aborted && (this.owesRead || [...this.streams.values()].some(isBehind));
  }

  private async readOnce(): Promise<void> {
    const { refresh, log } = this.parts;
    const { signal } = this.stopping;
    const streams = [...this.streams.values()];
    const preferred = streams.find(isBehind) ?? streams.find(({ announced }) => announced !== undefined);
    const [preferredUrl, avoidedUrl] = [preferred?.held.url, streams.find(isLost)?.held.url];
    try {
      const { followable } = await refresh({ refresh: true, preferredUrl, avoidedUrl, signal });
      if (signal.aborted) return;
      this.owesRead = false;
      this.follow(followable);
      if (this.hasWarnedOfRead) log.log('The configuration is up to date again.');
      this.hasWarnedOfRead = false;
    } catch (error) {
      if (signal.aborted) return;
      this.owesRead = true;
      if (!this.hasWarnedOfRead)
        log.warn(
          `A refresh failed, so the values stay as they are until one succeeds. ${printable(messageOf(error))}`,
        );
      this.hasWarnedOfRead = true;
    }
  }

  /** The wait is between half of the backoff and all of it, so that a fleet does not come back in step. */
  private delayMs(retry: number): number {
    return backoffMs(retry, FIRST_RETRY_MS, MAX_RETRY_MS) * (1 - this.parts.random() / 2);
  }

  private async sleep(ms: number, signal: AbortSignal): Promise<void> {
    await this.parts.clock.sleep(ms, { signal, ref: false }).catch(() => undefined);
  }
}

function isBehind({ announced, held }: Stream): boolean {
  return announced !== undefined && announced !== held.digest;
}

function isLost({ announced, failures }: Stream): boolean {
  return announced === undefined && failures >= FAILURES_BEFORE_READING;
}
