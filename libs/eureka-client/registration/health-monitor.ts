import { printable, type InstanceStatus } from '#protocol';
import { type Log, messageOf, withDeadline } from '#common';
import type { HealthCheckHandler } from './extensions.js';
import { checkStatus, type OwnInstance } from './own-instance.js';

/** Asks the health check handler and passes its result on. */
export class HealthMonitor {
  private isFailing = false;

  constructor(
    private readonly handler: HealthCheckHandler,
    private readonly own: OwnInstance,
    private readonly timeoutMs: number,
    private readonly log: Log,
  ) {}

  /** Never rejects. A check that `signal` cuts short changes nothing. */
  async check(signal: AbortSignal): Promise<void> {
    try {
      const status = await withDeadline(this.timeoutMs, () => this.ask(), signal);
      this.isFailing = false;
      if (status) this.own.reportHealth(status);
    } catch (error) {
      if (signal.aborted) return;
      if (!this.isFailing)
        this.log.warn(`The health check failed, which counts as DOWN: ${printable(messageOf(error))}`);
      this.isFailing = true;
      this.own.reportHealth('DOWN');
    }
  }

  private async ask(): Promise<InstanceStatus | undefined> {
    const status = (await this.handler.getStatus(this.own.record.status)) ?? undefined;
    if (status !== undefined) checkStatus(status);
    return status;
  }
}
