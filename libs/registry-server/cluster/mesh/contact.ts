import { type Log, messageOf } from '#discovery-client/log';
import type { Clock } from '#discovery-client/time/clock';
import { printable } from '#protocol';
import { StatusError } from './link.js';

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 1000;

/** How the exchanges with one peer have gone, and so when to try next. The log gets each change of fortune once. */
export class Contact {
  /** `undefined` until the first exchange has ended. */
  reachable: boolean | undefined = undefined;
  /** Epoch milliseconds. */
  lastContactAt: number | undefined = undefined;
  lastError: string | undefined = undefined;
  private pauseMs = 0;
  private pausedUntil = 0;

  constructor(
    private readonly url: string,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  get paused(): boolean {
    return this.clock.monotonicMs() < this.pausedUntil;
  }

  succeeded(kind: string): void {
    if (!this.reachable) this.log.log(`Replicating with the ${kind} node at ${this.url}`);
    this.reachable = true;
    this.lastContactAt = this.clock.wallMs();
    this.lastError = undefined;
    this.pauseMs = 0;
  }

  failed(error: unknown): void {
    this.note(error);
    if (this.reachable !== false) {
      this.log.warn(`Cannot replicate to ${this.url}, and will keep trying: ${this.lastError}`);
    }
    this.reachable = false;
    const congested = error instanceof StatusError && (error.status === 503 || error.status === 429);
    this.pauseMs = congested
      ? LONGEST_PAUSE_MS
      : Math.min(2 * this.pauseMs || FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
    this.pausedUntil = this.clock.monotonicMs() + this.pauseMs;
  }

  /** The peer is there, but would not take what it was sent. */
  refused(error: unknown): void {
    this.note(error);
    this.pausedUntil = this.clock.monotonicMs() + FIRST_PAUSE_MS;
  }

  note(error: unknown): void {
    this.lastError = printable(messageOf(error));
  }
}
