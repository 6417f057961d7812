import type { Observable } from 'rxjs';
import { type Random, type Schedule, SupervisedTask } from '#common';
import type { HttpHead } from '../transport/exchange.js';
import type { OutageLog } from '../transport/outage-log.js';
import type { RegistryFetcher } from './registry-fetcher.js';

export const FETCHING = 'fetching';

/** Owns the timer that repeats the fetcher's round. Another source can take over by stopping it. */
export class RegistryPoller {
  readonly answers$: Observable<HttpHead>;
  private task: SupervisedTask | undefined;

  constructor(
    private readonly fetcher: RegistryFetcher,
    private readonly schedule: Schedule,
    private readonly outages: OutageLog,
    private readonly random: Random = Math.random,
  ) {
    this.answers$ = fetcher.answers$;
  }

  /** Polls now, and from then on. Resolves with the error of this poll, if any. */
  start(): Promise<Error | undefined> {
    if (!this.task) {
      this.fetcher.forget();
      this.task = new SupervisedTask(
        (signal) => this.fetcher.refresh(signal),
        this.schedule,
        (error) => this.outages.report(FETCHING, error),
        this.random,
      );
    }
    return this.task.run();
  }

  /** From now until the next `start`, no poll begins an update of the local copy, not even one under way. */
  stop(): void {
    this.task?.stop();
    this.task = undefined;
  }
}
