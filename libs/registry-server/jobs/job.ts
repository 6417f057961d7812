import { Logger } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { messageOf } from '#discovery-client/log';

/** How often a job whose period is a setting is asked whether it is due. */
const TICK_MS = 250;

type Period<Owner> = number | ((owner: Owner) => number);

/** One job of one provider. However many timers call `tick`, the work is done once a period, and never twice at once. */
class JobRun {
  /** Whether a `ScheduleModule` is calling this job. */
  scheduled: boolean = false;
  private dueAt: number;
  private busy = false;

  constructor(
    private readonly name: string,
    readonly tickMs: number,
    private readonly periodMs: number,
    private readonly work: () => unknown,
  ) {
    this.dueAt = performance.now() + periodMs;
  }

  tick(): void {
    const now = performance.now();
    if (this.busy || now < this.dueAt - this.tickMs / 2) return;
    this.dueAt = now + this.periodMs;
    void this.run();
  }

  private async run(): Promise<void> {
    this.busy = true;
    try {
      await this.work();
    } catch (error) {
      new Logger('RegistryServer').error(`The job ${this.name} failed: ${messageOf(error)}`);
    }
    this.busy = false;
  }
}

const factories = new WeakMap<object, ((owner: never) => JobRun)[]>();

/**
 * Runs a provider's method every `period` milliseconds, as an `@Interval`. The method
 * itself is left as it is, so a test can call one step directly.
 */
export function Job<Owner extends object>(
  name: string,
  period: Period<Owner>,
): (target: Owner, key: string) => void {
  return (target, key) => {
    const tickMs = typeof period === 'number' ? period : TICK_MS;
    const runs = new WeakMap<Owner, JobRun>();
    const runOf = (owner: Owner): JobRun => {
      const periodMs = typeof period === 'number' ? period : period(owner);
      const work = (): unknown => (owner as Record<string, () => unknown>)[key]!();
      if (!runs.has(owner)) runs.set(owner, new JobRun(name, tickMs, periodMs, work));
      return runs.get(owner)!;
    };
    factories.set(target, [...(factories.get(target) ?? []), runOf]);

    const descriptor = {
      value(this: Owner): void {
        const run = runOf(this);
        run.scheduled = true;
        run.tick();
      },
    };
    Object.defineProperty(target, `${key}Interval`, descriptor);
    // Unnamed: the scheduler meets a provider once for each of its aliases, and refuses a name that it has seen.
    Interval(tickMs)(target, `${key}Interval`, descriptor);
  };
}

export function jobsOf(provider: unknown): JobRun[] {
  if (typeof provider !== 'object' || provider === null) return [];
  const declared = factories.get(Object.getPrototypeOf(provider) as object) ?? [];
  return declared.map((runOf) => runOf(provider as never));
}
