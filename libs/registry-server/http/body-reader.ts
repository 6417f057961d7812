import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { HttpError } from './reply.js';

/** All the bodies that are being received or inflated at one time. */
const MAX_BUFFERED_BYTES = 512 * 2 ** 20;

export function hasBody({ headers }: IncomingMessage): boolean {
  return (headers['content-length'] ?? '0') !== '0' || headers['transfer-encoding'] !== undefined;
}

/** Reads request bodies within a limit, which holds after inflation too. Rejects with an `HttpError`. */
export class BodyReader {
  private buffered = 0;

  constructor(private readonly maxBufferedBytes: number = MAX_BUFFERED_BYTES) {}

  read(request: IncomingMessage, limit: number): Promise<Buffer> {
    const encoding = request.headers['content-encoding']?.trim().toLowerCase() || 'identity';
    if (encoding === 'identity') return this.receive(request, limit);
    if (encoding !== 'gzip')
      return Promise.reject(new HttpError(415, 'Content-Encoding must be gzip or absent'));
    return this.receive(request, limit).then((body) => this.inflate(body, limit));
  }

  /** Without regard to the encoding, for a body that is thrown away. */
  receive(request: IncomingMessage, limit: number): Promise<Buffer> {
    if (Number(request.headers['content-length']) > limit) return Promise.reject(tooLarge(limit));
    return this.collect(request, limit, 'The body was cut short');
  }

  private inflate(body: Buffer, limit: number): Promise<Buffer> {
    const inflater = createGunzip().on('error', () => undefined);
    return this.collect(inflater.end(body), limit, 'The body is not valid gzip').finally(() =>
      inflater.destroy(),
    );
  }

  /** `ifBroken` is the cause to give when the source closes before its end. */
  private collect(source: Readable, limit: number, ifBroken: string): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      let length = 0;
      let done = false;
      const finish = (error?: HttpError): void => {
        if (done) return;
        done = true;
        this.buffered -= length;
        if (error) reject(error);
        else resolve(chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks, length));
        chunks.length = 0;
      };
      source.on('data', (chunk: Buffer) => {
        if (done) return;
        chunks.push(chunk);
        length += chunk.length;
        this.buffered += chunk.length;
        if (length > limit) finish(tooLarge(limit));
        else if (this.buffered > this.maxBufferedBytes)
          finish(new HttpError(503, 'Too many uploads at once'));
      });
      source.on('end', finish);
      source.on('close', () => done || finish(new HttpError(400, ifBroken)));
    });
  }
}

function tooLarge(limit: number): HttpError {
  return new HttpError(413, `The body is larger than the limit of ${limit} bytes`);
}
