import type { Observable } from 'rxjs';
import { type Random, type Schedule, SupervisedTask } from '#common';
import type { HttpHead } from '../transport/exchange.js';
import type { OutageLog } from '../transport/outage-log.js';
import type { RegistryFetcher } from './registry-fetcher.js';

/** The name under which failures to fetch the registry are recorded in the `OutageLog`. */
export const FETCHING = 'fetching';

/** Polls the registry on a timer. It is stopped while the registry's event stream updates the local copy instead. */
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

  /** Polls now, and then at every interval. Resolves when this first poll has ended, with its error if it failed. */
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

  /**
   * Stops polling until the next `start`. A poll that is under way is aborted, and begins no update of the local
   * copy.
   */
  stop(): void {
    this.task?.stop();
    this.task = undefined;
  }
}
