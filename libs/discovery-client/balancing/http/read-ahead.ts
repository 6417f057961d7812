import { waitAtMost } from '#common';
import { receiveAhead } from '../../internals/undici.js';

const MAX_BYTES = 1024 * 1024;
/**
 * The longest wait for a body. If an instance crashes, its body breaks at once. A body that takes longer than this is a
 * slow download, and the caller should get its headers without further delay.
 */
const MAX_WAIT_MS = 250;

/**
 * Waits a moment for a successful response's body to arrive, if its `Content-Length` is 1 MiB or less, so that the
 * attempt can still be retried if the connection breaks within the body. It does not read the body's stream, so the
 * caller gets the `Response` just as `fetch` has made it.
 */
export class ReadAhead {
  private hasEnded = false;
  private error: unknown;
  private wake: (() => void) | undefined;

  /** `handler` is the object through which `fetch` receives the response, which it has passed to its dispatcher. */
  constructor(handler: unknown) {
    receiveAhead(handler, MAX_BYTES, (error) => {
      if (this.hasEnded) return;
      this.hasEnded = true;
      this.error = error;
      this.wake?.();
    });
  }

  /**
   * Resolves when the body has arrived or is not worth waiting for. If the body breaks during the wait, it rejects with
   * the error that reading the body would give.
   */
  async wait(response: Response, signal: AbortSignal): Promise<void> {
    if (this.hasEnded && !this.error) return;
    const length = Number(response.headers.get('content-length') ?? Infinity);
    if (!response.ok || !(length <= MAX_BYTES) || !response.body) return;
    if (!this.hasEnded) {
      const ended = new Promise<void>((resolve) => {
        this.wake = resolve;
      });
      await waitAtMost(MAX_WAIT_MS, ended);
    }
    signal.throwIfAborted();
    if (this.error) throw new TypeError('terminated', { cause: this.error });
  }
}
