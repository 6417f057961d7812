import type { EjectionPolicy } from '../service-policy.js';

/** Whether one instance is kept out of rotation. Each ejection lasts twice as long as the one before. */
export class Ejection {
  /** On the monotonic clock. */
  until = -Infinity;
  private failuresInARow = 0;
  private durationMs = 0;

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
    this.durationMs = Math.min(hadRecovered ? baseMs : this.durationMs * 2, maxMs);
    this.until = now + this.durationMs;
    return true;
  }

  pardon(): void {
    this.until = -Infinity;
    this.failuresInARow = 0;
  }
}
