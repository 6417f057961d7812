import { jobsOf } from './job.js';

/**
 * Runs the jobs in a host that has no `ScheduleModule`. Importing one would not do: a second
 * `ScheduleModule.forRoot()` runs every `@Interval` twice, the host's own included.
 */
export class FallbackScheduler {
  private readonly timers: NodeJS.Timeout[] = [];

  start(providers: readonly unknown[]): void {
    for (const job of providers.flatMap(jobsOf)) {
      const timer = setInterval(() => (job.scheduled ? clearInterval(timer) : job.tick()), job.tickMs);
      this.timers.push(timer);
    }
  }

  stop(): void {
    for (const timer of this.timers.splice(0)) clearInterval(timer);
  }
}
