import { once } from 'node:events';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { constants, gzipSync } from 'node:zlib';
import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { Gunzip } from 'fflate/browser';
import { inlineGunzip } from './inline-gunzip.js';

const inflate = (...chunks: Buffer[]) => text(Readable.from(chunks).pipe(inlineGunzip(Gunzip)));

it('inflates what zlib has deflated, wherever it is cut', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.string({ unit: 'grapheme' }), { size: 'large' }),
      fc.nat(),
      async (parts, cut) => {
        const whole = gzipSync(parts.join('\n'));
        const at = cut % whole.length;
        expect(await inflate(whole.subarray(0, at), whole.subarray(at))).toBe(parts.join('\n'));
      },
    ),
    { seed: 8761, numRuns: 30 },
  );
});

it('gives an event as soon as it has been flushed, while the stream stays open', async () => {
  const stream = inlineGunzip(Gunzip);
  stream.write(gzipSync('event: check\n\n', { finishFlush: constants.Z_SYNC_FLUSH }));
  expect(String((await once(stream, 'data'))[0])).toBe('event: check\n\n');
});

it('fails for bytes that are not gzip', async () => {
  await expect(inflate(Buffer.from('this is plain text, and long enough'))).rejects.toThrow('invalid');
});
