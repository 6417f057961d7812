import { backoffMs } from '#common';
import type { EjectionPolicy } from '../policy/service-policy.js';

/** Whether one instance is kept out of rotation. Each ejection lasts twice as long as the one before. */
export class Ejection {
  /** On the monotonic clock. */
  until = -Infinity;
  /** The reason for the latest ejection. `silence` holds until the instance answers. */
  cause: 'failures' | 'silence' = 'failures';
  private failuresInARow = 0;
  private silences = 0;
  private isProbed = false;
  private repeats = 0;

  constructor(private readonly policy: EjectionPolicy) {}

  isActive(now: number): boolean {
    return now < this.until;
  }

  succeeded(now: number): void {
    if (!this.isActive(now)) this.failuresInARow = 0;
  }

  /** Tells whether this failure ejects. The count survives an ejection, so one failure on return is enough. */
  failed(now: number, retryAfterMs: number = 0): boolean {
    const { failures, baseMs, maxMs } = this.policy;
    if (failures === 0 || this.isActive(now) || ++this.failuresInARow < failures) return false;
    const hadRecovered = this.failuresInARow === failures && now - this.until > maxMs;
    this.repeats = hadRecovered ? 0 : this.repeats + 1;
    this.until = now + Math.max(backoffMs(this.repeats, baseMs, maxMs), Math.min(retryAfterMs, maxMs));
    this.cause = 'failures';
    return true;
  }

  /** The instance answers nothing. Tells whether that ejects. */
  wentSilent(now: number): boolean {
    const { failures, baseMs, maxMs } = this.policy;
    if (failures === 0 || (this.cause === 'silence' && !this.isProbed)) return false;
    this.silences = this.cause === 'silence' ? this.silences + 1 : 0;
    this.until = now + backoffMs(this.silences, baseMs, maxMs);
    this.cause = 'silence';
    this.isProbed = false;
    return true;
  }

  /** Like a half-open circuit breaker, a silent instance gets one attempt at a time. Tells whether this is it. */
  started(now: number): boolean {
    if (this.cause !== 'silence' || this.isActive(now)) return false;
    this.until = now + this.policy.baseMs;
    return (this.isProbed = true);
  }

  /** Tells whether the answer takes the instance back into rotation. */
  answered(): boolean {
    if (this.cause !== 'silence') return false;
    [this.until, this.cause] = [-Infinity, 'failures'];
    return true;
  }

  reset(): void {
    this.until = -Infinity;
    this.failuresInARow = 0;
  }
}
