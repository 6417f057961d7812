import type { Clock, Log } from '#common';
import type { Outage } from '../model/service-source.js';

const STARTING: Outage = {
  kind: 'starting',
  message: 'The Services have not been read from Kubernetes yet.',
};
/** An API server that restarts fails in several ways in a row, so a cause that follows its failure must last this long. */
const NEW_CAUSE_MS = 10_000;

/** The subject of a failure that every request would meet. */
export const SERVER = 'the API server';

interface Fault {
  readonly outage: Outage;
  /** What has failed, such as `the pods in the namespace shop`. */
  readonly subject: string;
}

/**
 * Sums up the failures of all requests as one outage. It logs each kind of failure of a subject once, and its end. A
 * part's failure is logged after the next check of the server, which tells whether the whole has failed.
 */
export class Outages {
  private ofServer: Fault | undefined;
  private readonly ofParts = new Map<object, Fault>();
  /** The parts that have not been read once. It is `undefined` as soon as all have been. */
  private unread: Set<object> | undefined = new Set();
  /** For each subject that is still failing, the kinds that have been logged. */
  private readonly logged = new Map<string, Set<Outage['kind']>>();
  /** Since when each cause that has not been logged has lasted. */
  private unlogged = new Map<string, number>();
  private hasWarned = false;
  private hasServerFailed = false;
  private isClosed = false;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  get current(): Outage | undefined {
    const [oldest] = this.ofParts.values();
    return (this.ofServer ?? oldest)?.outage ?? (this.unread && STARTING);
  }

  get isStarting(): boolean {
    return !this.ofServer && [...(this.unread ?? [])].some((part) => !this.ofParts.has(part));
  }

  /** Keeps the start from counting as finished until `part` has been cleared. */
  expect(part: object): void {
    this.unread?.add(part);
  }

  report(part: object, { kind, message }: Outage, subject: string): void {
    const fault = { outage: { kind, message }, subject };
    this.ofParts.set(part, fault);
    if (subject === SERVER && !this.hasServerFailed && !this.isClosed) this.logCauses([fault]);
  }

  /** Records that a part is being followed, or is no longer wanted. */
  clear(part: object): void {
    if (this.unread?.delete(part) && this.unread.size === 0) this.unread = undefined;
    if (this.ofParts.delete(part) && this.ofParts.size === 0) this.updateLog();
  }

  reportServer(failure: Outage | undefined): void {
    this.ofServer = failure && { outage: { kind: failure.kind, message: failure.message }, subject: SERVER };
    this.updateLog();
  }

  /** Ends the logging, so that stopping the failing parts is not taken for a recovery. */
  close(): void {
    this.isClosed = true;
  }

  private updateLog(): void {
    if (this.isClosed) return;
    const faults = [...(this.ofServer ? [this.ofServer] : []), ...this.ofParts.values()];
    const subjects = new Set(faults.map(({ subject }) => subject));
    for (const subject of this.logged.keys()) {
      if (subjects.has(subject)) continue;
      this.logged.delete(subject);
      if (faults.length > 0) this.log.log(`The problem with ${subject} is over.`);
    }
    this.logCauses(faults.filter((fault) => !this.isExplained(fault)));
    if (faults.length > 0) return;
    if (this.hasWarned) this.log.log('Kubernetes is being followed again.');
    this.hasWarned = false;
    this.hasServerFailed = false;
  }

  /** A failing server explains every other failure, except a missing right or a limit. */
  private isExplained(fault: Fault): boolean {
    const { kind } = fault.outage;
    return !!this.ofServer && fault !== this.ofServer && kind !== 'forbidden' && kind !== 'over-limit';
  }

  private logCauses(faults: readonly Fault[]): void {
    const now = this.clock.monotonicMs();
    const earlier = this.unlogged;
    this.unlogged = new Map();
    for (const { outage, subject } of faults) {
      const kinds = this.logged.get(subject) ?? new Set();
      if (kinds.has(outage.kind)) continue;
      const cause = `${subject} ${outage.kind}`;
      const since = earlier.get(cause) ?? now;
      if (this.hasServerFailed && now - since < NEW_CAUSE_MS) {
        this.unlogged.set(cause, since);
        continue;
      }
      this.logged.set(subject, kinds.add(outage.kind));
      this.hasWarned = true;
      this.hasServerFailed ||= subject === SERVER;
      this.log.warn(
        `Cannot follow all of Kubernetes, and will keep what is known and keep trying. ${outage.message}`,
      );
    }
  }
}
