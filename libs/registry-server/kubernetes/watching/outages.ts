import type { Clock, Log } from '#common';
import type { Outage } from '../model/service-source.js';

const STARTING: Outage = {
  kind: 'starting',
  message: 'The Services have not been read from Kubernetes yet.',
};
/** An API server that restarts fails in several ways in a row, so a further cause is logged only if it lasts. */
const NEW_CAUSE_MS = 10_000;

/** Sums up the failures of all requests as one outage, and logs its beginning and its end. */
export class Outages {
  /** A failure of the server as a whole, which explains all others. */
  private ofServer: Outage | undefined;
  private readonly ofParts = new Map<object, Outage>();
  /** The parts that have not been read once. It is `undefined` as soon as all have been. */
  private unread: Set<object> | undefined = new Set();
  private logged: string | undefined;
  private newCause: { readonly message: string; readonly since: number } | undefined;
  private isClosed = false;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  get current(): Outage | undefined {
    return this.failure ?? (this.unread && STARTING);
  }

  /** Keeps the start from counting as finished until `part` has been cleared. */
  expect(part: object): void {
    this.unread?.add(part);
  }

  report(part: object, { kind, message }: Outage): void {
    this.ofParts.set(part, { kind, message });
    this.updateLog();
  }

  /** Records that a part is being followed, or is no longer wanted. */
  clear(part: object): void {
    if (this.unread?.delete(part) && this.unread.size === 0) this.unread = undefined;
    if (this.ofParts.delete(part)) this.updateLog();
  }

  reportServer(failure: Outage | undefined): void {
    this.ofServer = failure && { kind: failure.kind, message: failure.message };
    this.updateLog();
  }

  /** Ends the logging, so that stopping the failing parts is not taken for a recovery. */
  close(): void {
    this.isClosed = true;
  }

  private get failure(): Outage | undefined {
    const [oldest] = this.ofParts.values();
    return this.ofServer ?? oldest;
  }

  private updateLog(): void {
    const message = this.failure?.message;
    if (message !== this.newCause?.message) this.newCause = undefined;
    if (this.isClosed || message === this.logged) return;
    if (message !== undefined && this.logged !== undefined) {
      const now = this.clock.monotonicMs();
      this.newCause ??= { message, since: now };
      if (now - this.newCause.since < NEW_CAUSE_MS) return;
    }
    this.logged = message;
    if (message === undefined) this.log.log('Kubernetes is being followed again.');
    else
      this.log.warn(
        `Cannot follow all of Kubernetes, and will keep what is known and keep trying. ${message}`,
      );
  }
}
