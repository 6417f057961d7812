import { ClientRequest, type ClientRequestArgs, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

const LINE_FEED = 0x0a;

export interface ResponseHead {
  /** The parsed status and headers. The body cannot be read from this object. */
  readonly message: IncomingMessage;
  /**
   * The raw bytes of the head, and any bytes of the body that arrived with it. Interim (1xx) responses are left out.
   */
  readonly bytes: Buffer;
}

/**
 * Reads the head of an HTTP response, and keeps its raw bytes. Node does not export its HTTP parser, so this class
 * creates a dummy request that is never sent, and feeds the bytes to that request's socket.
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
    const onHead = (message: IncomingMessage): void => {
      this.message = message;
    };
    new ClientRequest({ maxHeaderSize, insecureHTTPParser, createConnection: () => this.feed as Socket })
      .on('information', ({ statusCode }) => onInterim(statusCode, Buffer.concat(this.held.splice(0))))
      .on('response', onHead)
      .on('upgrade', onHead)
      .on('error', (error) => {
        this.error = error;
      });
  }

  /**
   * Takes the next chunk, and returns the head once it is complete. Throws the parser's error for an invalid response.
   */
  read(chunk: Buffer): ResponseHead | undefined {
    let start = 0;
    // The parser is fed one line at a time, so that the bytes of an interim response can be split from what follows.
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

  /** Destroys the dummy request's socket, which makes Node release the HTTP parser. */
  close(): void {
    this.feed.destroy();
  }
}
