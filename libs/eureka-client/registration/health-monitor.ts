import { printable, type InstanceStatus } from '#protocol';
import { type Log, messageOf, withDeadline } from '#common';
import type { HealthCheckHandler } from './extensions.js';
import { checkStatus, type OwnInstance } from './own-instance.js';

/** Runs the app's health check handler, and applies the result to this instance's status. */
export class HealthMonitor {
  /** Whether the previous check threw or timed out. Only the first of a series of such failures is logged. */
  private isFailing = false;

  constructor(
    private readonly handler: HealthCheckHandler,
    private readonly own: OwnInstance,
    private readonly timeoutMs: number,
    private readonly log: Log,
  ) {}

  /** Runs one check. The promise never rejects. If `signal` aborts the check, the status stays as it was. */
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
