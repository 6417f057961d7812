import { Transform } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Gunzip } from 'fflate/browser';

/**
 * How many compressed bytes are inflated before the event loop gets a turn. A registry's documents grow about forty
 * times when inflated, so one slice takes a millisecond or two.
 */
const SLICE_BYTES = 8192;

/**
 * Returns a stream that decompresses gzip on the main thread, a slice at a time. It is used for the registry's event
 * stream. `node:zlib` decompresses streams only on Node's thread pool, which the app's own work may fill. The instance
 * would then be late to read the registry's request for a heartbeat, and be suspected of having crashed.
 */
export function inlineGunzip(Inflater: typeof Gunzip): Transform {
  const inflater = new Inflater((text) => {
    if (text.length > 0) stream.push(Buffer.from(text.buffer, text.byteOffset, text.length));
  });
  const inflate = async (chunk: Buffer): Promise<void> => {
    for (let start = 0; start < chunk.length && !stream.destroyed; start += SLICE_BYTES) {
      inflater.push(chunk.subarray(start, start + SLICE_BYTES));
      if (chunk.length >= SLICE_BYTES) await nextTurn();
    }
  };
  const stream = new Transform({
    transform: (chunk: Buffer, _encoding, done): void => {
      inflate(chunk).then(() => done(), done);
    },
    flush: (done): void => {
      try {
        inflater.push(new Uint8Array(), true);
        done();
      } catch (error) {
        done(error as Error);
      }
    },
  });
  return stream;
}
