import type { Clock } from '#common';
import type { SelfPreservation } from './self-preservation.js';

export const SAMPLE_INTERVAL_MS = 5000;
const SAMPLES_PER_MINUTE = 60_000 / SAMPLE_INTERVAL_MS;
const KEPT_SAMPLES = 30 * SAMPLES_PER_MINUTE;

export interface RenewalSample {
  /** The time of the sample, in epoch milliseconds. */
  readonly at: number;
  readonly renewalsLastMinute: number;
  readonly threshold: number;
}

/**
 * Measures the heartbeats per minute, apart from those of bridged instances, and keeps half an hour of samples together
 * with Eureka's renewal threshold.
 */
export class RenewalRate {
  /** The samples, oldest first. */
  readonly history: RenewalSample[] = [];
  private readonly totals: number[] = [0];
  private total = 0;

  constructor(
    private readonly clock: Clock,
    private readonly preservation: SelfPreservation,
  ) {}

  get lastMinute(): number {
    return this.history.at(-1)?.renewalsLastMinute ?? 0;
  }

  count(renewals: number = 1): void {
    this.total += renewals;
  }

  /** Adds a sample to `history`. It must be called every `SAMPLE_INTERVAL_MS`. */
  sample(): void {
    this.totals.push(this.total);
    if (this.totals.length > SAMPLES_PER_MINUTE + 1) this.totals.shift();
    const renewalsLastMinute = this.total - (this.totals[0] ?? 0);
    const sample = {
      at: this.clock.wallMs(),
      renewalsLastMinute,
      threshold: this.preservation.renewalThreshold,
    };
    this.history.push(sample);
    if (this.history.length > KEPT_SAMPLES) this.history.shift();
  }
}
