import { backoffMs, type Clock, type Log, messageOf } from '#common';
import { printable } from '#protocol';
import { StatusError } from '../shared/peer-protocol.js';

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 1000;

/**
 * Tracks whether requests to one peer succeed, and how long to back off after a failure. It logs a line only when the
 * peer becomes reachable or unreachable.
 */
export class PeerHealth {
  /** Whether the peer is answering. It is `undefined` until the first request has succeeded or failed. */
  reachable: boolean | undefined = undefined;
  /** The time of the latest successful request, in epoch milliseconds. */
  lastContactAt: number | undefined = undefined;
  /** The monotonic time at which the peer last became reachable. */
  reachedAt: number = -Infinity;
  lastError: string | undefined = undefined;
  private failures = 0;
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
    if (!this.reachable) {
      this.log.log(`Replicating with the ${kind} node at ${this.url}`);
      this.reachedAt = this.clock.monotonicMs();
    }
    this.reachable = true;
    this.lastContactAt = this.clock.wallMs();
    this.lastError = undefined;
    this.failures = 0;
  }

  failed(error: unknown): void {
    this.note(error);
    if (this.reachable !== false) {
      this.log.warn(`Cannot replicate to ${this.url}, and will keep trying: ${this.lastError}`);
    }
    this.reachable = false;
    const congested = error instanceof StatusError && (error.status === 503 || error.status === 429);
    this.failures = congested ? Infinity : this.failures + 1;
    this.pausedUntil =
      this.clock.monotonicMs() + backoffMs(this.failures - 1, FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
  }

  /** Records that the peer answered but rejected the content of a request. The peer still counts as reachable. */
  refused(error: unknown): void {
    this.note(error);
    this.pausedUntil = this.clock.monotonicMs() + FIRST_PAUSE_MS;
  }

  note(error: unknown): void {
    this.lastError = printable(messageOf(error));
  }
}
