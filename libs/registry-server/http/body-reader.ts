import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { HttpError } from './reply.js';

/** The limit on the total size of all bodies that are being received or inflated at one time. */
const MAX_BUFFERED_BYTES = 512 * 2 ** 20;

export function hasBody({ headers }: IncomingMessage): boolean {
  return (headers['content-length'] ?? '0') !== '0' || headers['transfer-encoding'] !== undefined;
}

/** Reads request bodies up to a limit on their size, which also applies after inflation. It rejects with an `HttpError`. */
export class BodyReader {
  private buffered = 0;

  constructor(private readonly maxBufferedBytes: number = MAX_BUFFERED_BYTES) {}

  /** Receives a body, and inflates it if it was sent with gzip. */
  read(request: IncomingMessage, limit: number): Promise<Buffer> {
    const encoding = request.headers['content-encoding']?.trim().toLowerCase() || 'identity';
    if (encoding === 'identity') return this.receive(request, limit);
    if (encoding !== 'gzip')
      return Promise.reject(new HttpError(415, 'Content-Encoding must be gzip or absent'));
    return this.receive(request, limit).then((body) => this.inflate(body, limit));
  }

  /** Receives a body as it was sent, whatever its `Content-Encoding`. */
  receive(request: IncomingMessage, limit: number): Promise<Buffer> {
    if (Number(request.headers['content-length']) > limit) return Promise.reject(tooLarge(limit));
    if (request.readableDidRead)
      return Promise.reject(
        new Error("The app's middleware has read the body. It must leave /eureka alone."),
      );
    return this.collect(request, limit, 'The body was cut short');
  }

  private inflate(body: Buffer, limit: number): Promise<Buffer> {
    const inflater = createGunzip().on('error', () => undefined);
    return this.collect(inflater.end(body), limit, 'The body is not valid gzip').finally(() =>
      inflater.destroy(),
    );
  }

  /** `ifBroken` is the message of the error for a source that closes before its end. */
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
      const failIfUnfinished = (): void => {
        if (!done) finish(new HttpError(400, ifBroken));
      };
      source.on('close', failIfUnfinished);
      // On Fastify, the sender may have hung up while the request waited for the app's middleware.
      if (source.destroyed) failIfUnfinished();
    });
  }
}

function tooLarge(limit: number): HttpError {
  return new HttpError(413, `The body is larger than the limit of ${limit} bytes`);
}
