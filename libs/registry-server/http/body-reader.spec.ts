import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { BodyReader } from './body-reader.js';

const MIB = 2 ** 20;

const gzipped = (body: Buffer) =>
  Object.assign(Readable.from([body]), { headers: { 'content-encoding': 'gzip' } }) as IncomingMessage;

describe('BodyReader', () => {
  it('counts inflated bytes towards the limit on all bodies, and frees them afterwards', async () => {
    const reader = new BodyReader(1.5 * MIB);
    const body = gzipSync(Buffer.alloc(MIB));
    const read = () =>
      reader.read(gzipped(body), MIB).then(
        ({ length }) => length,
        ({ status }) => status,
      );
    expect(await Promise.all(Array.from({ length: 16 }, read))).toContain(503);
    expect(await read()).toBe(MIB);
  });

  it('refuses gzip that stops short', async () => {
    const reading = new BodyReader().read(gzipped(gzipSync('{}').subarray(0, -4)), MIB);
    await expect(reading).rejects.toMatchObject({ status: 400, message: 'The body is not valid gzip' });
  });
});
