import type { PreparedAttempt } from '../calling/call.js';

const END = '\r\n\r\n';

type Field = readonly [name: string, value: string];

/**
 * The request line and headers, parsed from the first chunk that `node:http` writes to a socket. Node has already
 * validated them, and always writes them in one piece.
 */
export class RequestHead {
  readonly method: string;
  /**
   * The bytes of the head, exactly as they were written. Anything after them in the first chunk belongs to the body.
   */
  readonly bytes: Buffer;
  private readonly target: string;
  private readonly fields: Field[];

  constructor(firstChunk: Buffer) {
    const end = firstChunk.indexOf(END);
    const [line = '', ...lines] = firstChunk.toString('latin1', 0, end).split('\r\n');
    [this.method = '', this.target = ''] = line.split(' ');
    this.fields = lines.map((text) => [
      text.slice(0, text.indexOf(':')),
      // Node writes exactly one space after the colon. `trim` is avoided because, in text read as Latin-1, it would
      // also remove the byte 0xA0 that ends some UTF-8 letters.
      text.slice(text.indexOf(':') + 2),
    ]);
    this.bytes = firstChunk.subarray(0, end + END.length);
  }

  get(wanted: string): string | undefined {
    const found = this.fields.filter(([name]) => name.toLowerCase() === wanted.toLowerCase());
    return found.length > 0 ? found.map(([, value]) => value).join(', ') : undefined;
  }

  headers(): Headers {
    return new Headers(this.fields as [string, string][]);
  }

  /**
   * Returns the head to send in one attempt, with `basePath` in front of its path and with the header changes of the
   * app's `AttemptHook`s. `Host` still names the service, so that a redirect which the server builds from it leads back
   * through the agent.
   */
  encode({ basePath, changed }: PreparedAttempt): Buffer {
    if (!basePath && !changed) return this.bytes;
    const lines = (changed ? this.fieldsAfter(changed.headers) : this.fields).map(
      ([name, value]) => `${name}: ${value}`,
    );
    const target = this.target.startsWith('/') ? basePath + this.target : this.target;
    return Buffer.from([`${this.method} ${target} HTTP/1.1`, ...lines].join('\r\n') + END, 'latin1');
  }

  /**
   * Returns the headers as the app's `AttemptHook`s have changed them. A header that the hooks left alone keeps its
   * case, its order and its repeated lines.
   */
  private fieldsAfter(changed: Headers): Field[] {
    const before = this.headers();
    const isSame = ([name]: Field): boolean => before.get(name) === changed.get(name);
    return [...this.fields.filter(isSame), ...[...changed].filter((field) => !isSame(field))];
  }
}
