import { backoffMs, type Random } from '#common';

const FIRST_DELAY_MS = 250;
/**
 * A stream must have lasted this long to reset the backoff. One that ends sooner was probably cut, for example by a
 * proxy, and a new one would be cut as well.
 */
const STEADY_MS = 5000;
const MAX_UNREACHABLE_DELAY_MS = 5000;
const MAX_DELAY_MS = 60_000;

/** The ways in which an attempt to follow the registry's event stream can end that call for a later retry. */
export type Interruption =
  /** The stream caught up with the registry, and ended `lastedMs` after that. */
  | { readonly kind: 'broke'; readonly lastedMs: number }
  /** The node could not be reached, or said that it is unavailable for now. */
  | { readonly kind: 'unreachable' }
  /** The stream stayed silent, or ended before it had caught up. A proxy that buffers answers has this effect. */
  | { readonly kind: 'unusable' };

/**
 * Computes the wait before the next attempt to open the stream. The wait grows with each failure, and is random so
 * that the clients of a restarted node do not all reconnect at the same moment.
 */
export class ReconnectBackoff {
  private failures = 0;

  constructor(private readonly random: Random) {}

  delayAfter(interruption: Interruption): number {
    const wasSteady = interruption.kind === 'broke' && interruption.lastedMs >= STEADY_MS;
    if (wasSteady) this.failures = 0;
    const longestMs = interruption.kind === 'unreachable' ? MAX_UNREACHABLE_DELAY_MS : MAX_DELAY_MS;
    const delayMs = backoffMs(this.failures, FIRST_DELAY_MS, longestMs);
    if (delayMs < longestMs) this.failures++;
    return delayMs * this.random();
  }
}
