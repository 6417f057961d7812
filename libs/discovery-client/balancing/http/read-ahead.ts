import { waitAtMost } from '#common';
import { receiveAhead } from '../../internals/undici.js';

const MAX_BYTES = 1024 * 1024;
/** A crash breaks a body at once. One that takes longer is a download, whose head the caller must not be kept from. */
const MAX_WAIT_MS = 250;

/**
 * Gives a short body of declared length a moment to arrive, so that an attempt which breaks within it can be repeated.
 * It never touches the body's stream, so the response stays as `fetch` made it.
 */
export class ReadAhead {
  private hasEnded = false;
  private error: unknown;
  private wake: (() => void) | undefined;

  /** `handler` is what `fetch` has given its dispatcher for the request. */
  constructor(handler: unknown) {
    receiveAhead(handler, MAX_BYTES, (error) => {
      if (this.hasEnded) return;
      [this.hasEnded, this.error] = [true, error];
      this.wake?.();
    });
  }

  /** Rejects if the body breaks meanwhile, with the error that reading it would give. */
  async wait(response: Response, signal: AbortSignal): Promise<void> {
    if (this.hasEnded && !this.error) return;
    const length = Number(response.headers.get('content-length') ?? Infinity);
    if (!response.ok || !(length <= MAX_BYTES) || !response.body) return;
    if (!this.hasEnded) await waitAtMost(MAX_WAIT_MS, new Promise<void>((resolve) => (this.wake = resolve)));
    signal.throwIfAborted();
    if (this.error) throw new TypeError('terminated', { cause: this.error });
  }
}
