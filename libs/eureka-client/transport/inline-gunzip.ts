import { Transform } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Gunzip } from 'fflate/browser';

/** A registry's text inflates about forty times, so this much takes a millisecond or two. */
const SLICE_BYTES = 8192;

/**
 * Inflates on the main thread, a slice at a time. `node:zlib` can inflate a stream only on the thread pool, which it
 * shares with the host's own work. An instance whose pool is busy would not hear the registry ask whether it is alive.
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
    transform: (chunk: Buffer, _encoding, done): void => void inflate(chunk).then(() => done(), done),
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
