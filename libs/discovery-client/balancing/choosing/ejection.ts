import { backoffMs } from '#common';
import type { EjectionPolicy } from '../policy/service-policy.js';

/**
 * Tracks whether one instance is ejected, which means kept out of rotation for a time. If it is ejected again soon
 * after its return, the ejection lasts twice as long, up to the policy's limit.
 */
export class Ejection {
  /** The time at which the ejection ends, on the monotonic clock. */
  until = -Infinity;
  /**
   * The reason for the latest ejection. The value `silence` means that the instance kept calls waiting and answered
   * none. It stays until the instance answers, even after `until` has passed.
   */
  cause: 'failures' | 'silence' = 'failures';
  private failuresInARow = 0;
  private silences = 0;
  /** Whether an instance that was ejected for answering nothing has since been given a call to test it. */
  private hasHadTrial = false;
  private repeats = 0;

  constructor(private readonly policy: EjectionPolicy) {}

  isActive(now: number): boolean {
    return now < this.until;
  }

  succeeded(now: number): void {
    if (!this.isActive(now)) this.failuresInARow = 0;
  }

  /**
   * Records a failed attempt, and returns whether it ejects the instance. The count of failures in a row is kept
   * through an ejection, so an instance that fails once more after its return is ejected again at once.
   */
  failed(now: number, retryAfterMs: number = 0): boolean {
    const { failures, baseMs, maxMs } = this.policy;
    if (failures === 0 || this.isActive(now)) return false;
    this.failuresInARow++;
    if (this.failuresInARow < failures) return false;
    const hadRecovered = this.failuresInARow === failures && now - this.until > maxMs;
    this.repeats = hadRecovered ? 0 : this.repeats + 1;
    this.until = now + Math.max(backoffMs(this.repeats, baseMs, maxMs), Math.min(retryAfterMs, maxMs));
    this.cause = 'failures';
    return true;
  }

  /** Records that the instance keeps calls waiting and answers none. Returns whether that starts a new ejection. */
  wentSilent(now: number): boolean {
    const { failures, baseMs, maxMs } = this.policy;
    if (failures === 0 || (this.cause === 'silence' && !this.hasHadTrial)) return false;
    this.silences = this.cause === 'silence' ? this.silences + 1 : 0;
    this.until = now + backoffMs(this.silences, baseMs, maxMs);
    this.cause = 'silence';
    this.hasHadTrial = false;
    return true;
  }

  /**
   * Records that an attempt starts, and returns whether it is the trial of an instance that was ejected for answering
   * nothing. Such an instance gets one trial when its ejection ends, and is then kept out for another `baseMs`, unless
   * it answers sooner.
   */
  started(now: number): boolean {
    if (this.cause !== 'silence' || this.isActive(now)) return false;
    this.until = now + this.policy.baseMs;
    this.hasHadTrial = true;
    return true;
  }

  /** Records an answer, and returns whether it has ended the ejection of an instance that was answering nothing. */
  answered(): boolean {
    if (this.cause !== 'silence') return false;
    this.until = -Infinity;
    this.cause = 'failures';
    return true;
  }

  reset(): void {
    this.until = -Infinity;
    this.failuresInARow = 0;
  }
}
