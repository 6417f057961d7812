import type { Steps } from '#common';
import { BrokenFileError, type FlatDocument, FlatDocuments } from './values.js';

const ESCAPES: Readonly<Record<string, string>> = { t: '\t', r: '\r', n: '\n', f: '\f' };
const CHARACTERS_PER_STEP = 10_000;

/**
 * Reads a `.properties` file as Spring Boot does: as Latin-1, with the spaces at the end of a value kept, with
 * `list[]=a,b` as a list, and with a line `#---` or `!---` between documents. Muster reads its own settings more
 * forgivingly, but a service must get the values that it got from Spring's server.
 */
export function propertiesValues(bytes: Buffer): Steps<readonly FlatDocument[]> {
  return new PropertiesReader(bytes.toString('latin1').replace(/\r\n?/g, '\n')).read();
}

class PropertiesReader {
  private readonly documents: FlatDocuments = new FlatDocuments();
  private at: number = 0;
  private line: number = 1;

  constructor(private readonly text: string) {}

  *read(): Steps<readonly FlatDocument[]> {
    let beginsDocument = true;
    let lastCommentMark = '';
    for (; this.at < this.text.length; this.at++, this.line++) {
      const lineStart = this.at;
      this.skipSpaces();
      const first = this.text[this.at];
      if (first === '#' || first === '!') {
        const end = this.text.indexOf('\n', this.at);
        this.at = end < 0 ? this.text.length : end;
        // A separator does not count if it is indented, follows a comment of its kind, or is followed by any comment.
        if (first !== lastCommentMark && /^[#!]---[ \t\f]*$/.test(this.text.slice(lineStart, this.at))) {
          beginsDocument = true;
        } else {
          beginsDocument = this.documents.all.length === 0;
          lastCommentMark = first;
        }
      } else {
        lastCommentMark = '';
        const key = yield* this.readKey();
        if (key !== '' && beginsDocument) this.documents.begin(this.line);
        if (key !== '') beginsDocument = false;
        yield* this.readValues(key);
      }
      yield;
    }
    return this.documents.all;
  }

  private *readKey(): Steps<string> {
    const key = yield* this.readUntil('=: \t\f');
    this.skipSpaces();
    if (this.text[this.at] === '=' || this.text[this.at] === ':') this.at++;
    // oxlint-disable-next-line no-control-regex
    return key.replace(/^[\0- ]+|(?<![\0- ])[\0- ]+$/g, '');
  }

  private *readValues(key: string): Steps<void> {
    const isList = key.endsWith('[]');
    for (let index = 0; ; index++) {
      this.skipSpaces();
      const value = yield* this.readUntil(isList ? ',' : '');
      if (key !== '') this.documents.set(isList ? `${key.slice(0, -2)}[${index}]` : key, value, this.line);
      if (this.text[this.at] === ',') this.at++;
      if (this.at >= this.text.length || this.text[this.at] === '\n') return;
      yield;
    }
  }

  /** Reads up to the end of the line, or up to one of `stops` that has no backslash before it. */
  private *readUntil(stops: string): Steps<string> {
    let result = '';
    let from = this.at;
    for (let count = 1; this.at < this.text.length; count++) {
      const character = this.text[this.at]!;
      if (character === '\n' || stops.includes(character)) break;
      if (character === '\\') {
        result += this.text.slice(from, this.at) + this.readEscape();
        from = this.at;
      } else this.at++;
      if (count % CHARACTERS_PER_STEP === 0) yield;
    }
    return result + this.text.slice(from, this.at);
  }

  private readEscape(): string {
    const character = this.text[this.at + 1] ?? '';
    this.at += 2;
    if (character === '\n') {
      this.line++;
      this.skipSpaces();
      return '';
    }
    if (character !== 'u') return ESCAPES[character] ?? character;
    const digits = this.text.slice(this.at, (this.at += 4));
    if (/^[\da-f]{4}$/i.test(digits)) return String.fromCharCode(Number.parseInt(digits, 16));
    throw new BrokenFileError('"\\u" must be followed by four hex digits. Double the backslash.', this.line);
  }

  private skipSpaces(): void {
    while (this.at < this.text.length && ' \t\f'.includes(this.text[this.at]!)) {
      this.at++;
    }
  }
}
