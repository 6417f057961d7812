import { ServiceUnavailableException } from '@nestjs/common';
import type { Clock, Log } from '#common';
import { printable } from '#protocol';

const RECENT_CALLS = 20;
const MIN_CALLS = 10;
const TRIAL_EVERY_MS = 5000;

/**
 * The call was not made, because most recent calls to the service have failed. If a controller lets this error escape,
 * Nest answers with a plain 503.
 */
export class CircuitOpenError extends ServiceUnavailableException {
  override readonly name = 'CircuitOpenError';

  constructor(readonly service: string) {
    super();
    this.message = printable(`The circuit of "${service}" is open, because most calls to it have failed.`);
    this.stack = this.stack?.replace(/^.*/, () => `${this.name}: ${this.message}`);
  }
}

type Report = (hasFailed: boolean) => void;

/**
 * Rejects the calls to one service once more than half of its recent calls have failed, provided that there were at
 * least ten. That state is called an open circuit. The breaker then lets one trial call through every five seconds, and
 * closes the circuit when a trial succeeds.
 */
export class CircuitBreaker {
  /** For each recent call, oldest first, whether it failed. A new array is started when the circuit opens. */
  private recent: boolean[] = [];
  /** When the next trial call may be made, on the monotonic clock. It is `undefined` while the circuit is closed. */
  private nextTrialAt: number | undefined;

  constructor(
    private readonly service: string,
    private readonly clock: Clock,
    private readonly log?: Log,
  ) {}

  /**
   * Throws `CircuitOpenError` if the call may not be made. Otherwise returns the function that reports how it has
   * ended.
   */
  admit(): Report {
    if (this.nextTrialAt === undefined) {
      const { recent } = this;
      // If the circuit has opened since this call began, its result is out of date and is not counted.
      return (hasFailed) => {
        if (recent === this.recent) this.count(hasFailed);
      };
    }
    const now = this.clock.monotonicMs();
    if (now < this.nextTrialAt) throw new CircuitOpenError(this.service);
    this.nextTrialAt = now + TRIAL_EVERY_MS;
    return (hasFailed) => {
      if (!hasFailed && this.nextTrialAt !== undefined) this.close();
    };
  }

  private count(hasFailed: boolean): void {
    const { recent } = this;
    recent.push(hasFailed);
    if (recent.length > RECENT_CALLS) recent.shift();
    if (!hasFailed || recent.length < MIN_CALLS) return;
    const failures = recent.filter(Boolean).length;
    if (2 * failures <= recent.length) return;
    this.recent = [];
    this.nextTrialAt = this.clock.monotonicMs() + TRIAL_EVERY_MS;
    this.log?.warn(
      printable(
        `The circuit of "${this.service}" is open: ${failures} of its last ${recent.length} calls failed.`,
      ),
    );
  }

  private close(): void {
    this.nextTrialAt = undefined;
    this.log?.log(printable(`The circuit of "${this.service}" is closed: a trial call succeeded.`));
  }
}
