import type { Log } from '#common';
import { RegistryError } from './registry-error.js';

/**
 * Keeps an outage of the registry from flooding the log. The client's periodic tasks, such as fetching and sending
 * heartbeats, report each outcome here. Each kind of failure is logged once, and one more line is logged when all tasks
 * succeed again.
 */
export class OutageLog {
  /** The latest error of each task whose last run failed. */
  private readonly failing = new Map<string, Error>();
  /** The kinds of failure that have been logged in the current outage. */
  private readonly loggedKinds = new Set<string>();
  private readonly excused = new Set<string>();

  constructor(private readonly log: Log) {}

  /** Returns the error of the last run of `task`, or `undefined` if that run succeeded. */
  errorOf(task: string): Error | undefined {
    return this.failing.get(task);
  }

  /** If the next run of `task` fails, that failure is not logged. */
  excuseOnce(task: string): void {
    this.excused.add(task);
  }

  /** Records the outcome of one run of `task`. `error` is `undefined` if the run succeeded. */
  report(task: string, error: Error | undefined): void {
    const isExcused = this.excused.delete(task);
    if (!error) {
      const wasFailing = this.failing.delete(task);
      if (!wasFailing || this.failing.size > 0 || this.loggedKinds.size === 0) return;
      this.loggedKinds.clear();
      this.log.log('The registry can be used again.');
      return;
    }
    this.failing.set(task, error);
    const kind = error instanceof RegistryError ? error.kind : 'unreachable';
    if (isExcused || this.loggedKinds.has(kind)) return;
    this.loggedKinds.add(kind);
    this.log.warn(`Cannot use the registry, and will keep trying: ${error.message}`);
  }
}
