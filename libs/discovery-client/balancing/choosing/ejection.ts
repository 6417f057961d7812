import { backoffMs } from '#common';
import type { EjectionPolicy } from '../policy/service-policy.js';

/** Whether one instance is kept out of rotation. Each ejection lasts twice as long as the one before. */
export class Ejection {
  /** On the monotonic clock. */
  until = -Infinity;
  private failuresInARow = 0;
  private repeats = 0;

  constructor(private readonly policy: EjectionPolicy) {}

  isActive(now: number): boolean {
    return now < this.until;
  }

  succeeded(now: number): void {
    if (!this.isActive(now)) this.failuresInARow = 0;
  }

  /** Tells whether this failure ejects. The count survives an ejection, so one failure on return is enough. */
  failed(now: number): boolean {
    const { failures, baseMs, maxMs } = this.policy;
    if (failures === 0 || this.isActive(now) || ++this.failuresInARow < failures) return false;
    const hadRecovered = this.failuresInARow === failures && now - this.until > maxMs;
    this.repeats = hadRecovered ? 0 : this.repeats + 1;
    this.until = now + backoffMs(this.repeats, baseMs, maxMs);
    return true;
  }

  reset(): void {
    this.until = -Infinity;
    this.failuresInARow = 0;
  }
}
