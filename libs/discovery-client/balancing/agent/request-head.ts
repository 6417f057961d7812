import type { PreparedAttempt } from '../calling/call.js';

const END = '\r\n\r\n';

type Field = readonly [name: string, value: string];

/** The request line and headers that `node:http` has written, and so has checked. It writes them in one piece. */
export class RequestHead {
  readonly method: string;
  /** As they were written. The body follows them in the first chunk. */
  readonly bytes: Buffer;
  private readonly target: string;
  private readonly fields: Field[];

  constructor(firstChunk: Buffer) {
    const end = firstChunk.indexOf(END);
    const [line = '', ...lines] = firstChunk.toString('latin1', 0, end).split('\r\n');
    [this.method = '', this.target = ''] = line.split(' ');
    this.fields = lines.map((text) => [
      text.slice(0, text.indexOf(':')),
      // Node writes one space after the colon. `trim` would also cut the last byte of some UTF-8 letters.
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

  /** Only a base path and the hooks change anything. `Host` stays, so a redirect that is built from it leads back here. */
  encode({ basePath, changed }: PreparedAttempt): Buffer {
    if (!basePath && !changed) return this.bytes;
    const lines = (changed ? this.fieldsAfter(changed.headers) : this.fields).map(
      ([name, value]) => `${name}: ${value}`,
    );
    const target = this.target.startsWith('/') ? basePath + this.target : this.target;
    return Buffer.from([`${this.method} ${target} HTTP/1.1`, ...lines].join('\r\n') + END, 'latin1');
  }

  /** A header that the hooks left alone keeps its spelling, its place and its several lines. */
  private fieldsAfter(changed: Headers): Field[] {
    const before = this.headers();
    const isSame = ([name]: Field): boolean => before.get(name) === changed.get(name);
    return [...this.fields.filter(isSame), ...[...changed].filter((field) => !isSame(field))];
  }
}
