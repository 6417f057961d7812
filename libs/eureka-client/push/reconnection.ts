import { backoffMs, type Random } from '#common';

const FIRST_DELAY_MS = 250;
/** A stream that ends sooner than this was cut, and is not worth opening again at once. */
const STEADY_MS = 5000;
const MAX_OUTAGE_DELAY_MS = 5000;
const MAX_OBSTACLE_DELAY_MS = 60_000;

/** How the latest attempt, or round of attempts, ended. */
export type Ending =
  | { readonly kind: 'broke'; readonly lastedMs: number }
  /** No node was there to answer. */
  | { readonly kind: 'outage' }
  /** Something answers, but no usable stream gets through. */
  | { readonly kind: 'obstacle' };

/** Spaces a client's attempts to open a stream, and spreads those of a fleet. */
export class Reconnection {
  private failures = 0;

  constructor(private readonly random: Random) {}

  delayAfter(ending: Ending): number {
    const wasSteady = ending.kind === 'broke' && ending.lastedMs >= STEADY_MS;
    if (wasSteady) this.failures = 0;
    const longest = ending.kind === 'outage' ? MAX_OUTAGE_DELAY_MS : MAX_OBSTACLE_DELAY_MS;
    const delayMs = backoffMs(this.failures, FIRST_DELAY_MS, longest);
    if (delayMs < longest) this.failures++;
    return delayMs * this.random();
  }
}
