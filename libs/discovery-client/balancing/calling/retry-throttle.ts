import type { ServiceInstance } from '#eureka-client';
import { isSameEndpoint } from '../choosing/endpoint.js';
import { type Ending, isFailure, isUnsent, statusOf } from './ending.js';

const RECENT_ATTEMPTS = 10;
const MEMORY_MS = 10_000;
/** The fewest failures that can stop the retries. One or two may be chance. */
const MIN_FAILURES = 3;

interface Sample {
  readonly instance: ServiceInstance;
  readonly hasFailed: boolean;
  readonly at: number;
}

/**
 * Stops the retries to a service while most of its recent attempts have failed, since they would only add to its load.
 * It is not asked about a retry after an attempt that was never sent, or whose machine is gone.
 */
export class RetryThrottle {
  private readonly samples: Sample[] = [];
  private next = 0;
  private lastBreakAt = -Infinity;

  constructor(private readonly retryableStatuses: readonly number[]) {}

  record(instance: ServiceInstance, ending: Ending<unknown>, startedAt: number, now: number): void {
    // An instance that cannot be reached does not show whether the other instances are overloaded, so it is left out.
    if (isUnsent(ending) || ending.cause === 'gone') return;
    if (ending.cause === 'broken') {
      // A crash breaks all of an instance's calls at once. Attempts that began before the last break are therefore
      // skipped, so that the crash counts as one failure.
      if (startedAt < this.lastBreakAt) return;
      this.lastBreakAt = now;
    }
    const hasFailed = isFailure(ending) || this.retryableStatuses.includes(statusOf(ending));
    this.samples[this.next] = { instance, hasFailed, at: now };
    this.next = (this.next + 1) % RECENT_ATTEMPTS;
  }

  /**
   * Whether a retry may be made. `leaving` is the instance that the retry moves away from. Its attempts are not
   * counted, so that one bad instance never stops the retries.
   */
  allows(leaving: ServiceInstance | undefined, now: number): boolean {
    const recent = this.samples.filter(
      ({ instance, at }) => now - at < MEMORY_MS && !(leaving && isSameEndpoint(instance, leaving)),
    );
    const failures = recent.filter(({ hasFailed }) => hasFailed).length;
    return failures < MIN_FAILURES || 2 * failures <= recent.length;
  }
}
