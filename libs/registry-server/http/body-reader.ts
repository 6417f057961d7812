import type { IncomingMessage } from 'node:http';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { Refusal } from './reply.js';

/** All the bodies that are being received at one time. */
const MAX_BUFFERED_BYTES = 512 * 2 ** 20;

const inflate = promisify(gunzip);

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['content-length'] !== undefined || headers['transfer-encoding'] !== undefined;
}

/** Reads request bodies within a limit, which holds after inflation too. Rejects with a `Refusal`. */
export class BodyReader {
  private buffered = 0;

  read(request: IncomingMessage, limit: number): Promise<Buffer> {
    const encoding = request.headers['content-encoding']?.trim().toLowerCase() || 'identity';
    if (encoding === 'identity') return this.receive(request, limit);
    if (encoding !== 'gzip')
      return Promise.reject(new Refusal(415, 'Content-Encoding must be gzip or absent'));
    return this.receive(request, limit)
      .then((body) => inflate(body, { maxOutputLength: limit }))
      .catch((error: unknown) => {
        if (error instanceof Refusal) throw error;
        const overflow = (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
        throw overflow ? tooLarge(limit) : new Refusal(400, 'The body is not valid gzip');
      });
  }

  /** Without regard to the encoding, for a body that is thrown away. */
  receive(request: IncomingMessage, limit: number): Promise<Buffer> {
    if (Number(request.headers['content-length']) > limit) return Promise.reject(tooLarge(limit));
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      let length = 0;
      let done = false;
      const finish = (refusal?: Refusal): void => {
        if (done) return;
        done = true;
        this.buffered -= length;
        if (refusal) reject(refusal);
        else resolve(chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks, length));
        chunks.length = 0;
      };
      request.on('data', (chunk: Buffer) => {
        if (done) return;
        chunks.push(chunk);
        length += chunk.length;
        this.buffered += chunk.length;
        if (length > limit) finish(tooLarge(limit));
        else if (this.buffered > MAX_BUFFERED_BYTES) finish(new Refusal(503, 'Too many uploads at once'));
      });
      request.on('end', finish);
      request.on('close', () => done || finish(new Refusal(400, 'The body was cut short')));
    });
  }
}

function tooLarge(limit: number): Refusal {
  return new Refusal(413, `The body is larger than the limit of ${limit} bytes`);
}
