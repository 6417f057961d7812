import { ClientRequest, type ClientRequestArgs, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

const LINE_FEED = 0x0a;

export interface ResponseHead {
  /** Its status and headers. It has no body. */
  readonly message: IncomingMessage;
  /** All that has arrived since the last interim answer, which may include some of the body. */
  readonly bytes: Buffer;
}

/**
 * Finds the head of a response with Node's own parser, and keeps its bytes as they came. The parser is that of a
 * request which is never sent, and whose socket only this class writes to.
 */
export class ResponseHeadReader {
  private readonly feed = new Duplex({
    read: (): void => {},
    write: (_chunk, _encoding, done): void => done(),
  });
  private held: Buffer[] = [];
  private message: IncomingMessage | undefined;
  private error: Error | undefined;

  constructor(
    { maxHeaderSize, insecureHTTPParser }: ClientRequestArgs,
    onInterim: (status: number, bytes: Buffer) => void,
  ) {
    const onHead = (message: IncomingMessage): void => void (this.message = message);
    new ClientRequest({ maxHeaderSize, insecureHTTPParser, createConnection: () => this.feed as Socket })
      .on('information', ({ statusCode }) => onInterim(statusCode, Buffer.concat(this.held.splice(0))))
      .on('response', onHead)
      .on('upgrade', onHead)
      .on('error', (error) => (this.error = error));
  }

  /** Returns the head once it is whole. Throws the parser's error if the bytes are no HTTP response. */
  read(chunk: Buffer): ResponseHead | undefined {
    let start = 0;
    // The parser gets a line at a time, which shows where an interim answer ends.
    while (start < chunk.length && !this.message && !this.error) {
      const line = chunk.subarray(start, chunk.indexOf(LINE_FEED, start) + 1 || chunk.length);
      start += line.length;
      this.held.push(line);
      this.feed.emit('data', line);
    }
    if (this.error) throw this.error;
    return (
      this.message && { message: this.message, bytes: Buffer.concat([...this.held, chunk.subarray(start)]) }
    );
  }

  /** Frees the parser. */
  close(): void {
    this.feed.destroy();
  }
}
