import { SaxesParser } from 'saxes';
import type { Steps } from '#common';
import { BrokenFileError, type FlatDocument, FlatDocuments } from './values.js';

const CHARACTERS_PER_STEP = 8192;
const BYTE_ORDER_MARKS: Readonly<Record<string, string>> = { fffe: 'utf-16le', feff: 'utf-16be' };

/** Reads Java's XML form of a properties file, which has an `<entry key="…">` for each value. */
export function* xmlValues(bytes: Buffer): Steps<readonly FlatDocument[]> {
  const text = decode(bytes);
  const documents = new FlatDocuments();
  documents.begin(1);
  const parser = new SaxesParser();
  const refuse = (): never => {
    throw new BrokenFileError('expected <properties> with an <entry key="…"> for each value.', parser.line);
  };
  let depth = 0;
  let value = '';
  const append = (more: string): void => {
    value += more;
  };
  parser.on('error', refuse);
  parser.on('text', append);
  parser.on('cdata', append);
  parser.on('opentag', ({ name }) => {
    if (![['properties'], ['entry', 'comment']][depth++]?.includes(name)) refuse();
    value = '';
  });
  parser.on('closetag', ({ name, attributes }) => {
    depth--;
    if (name === 'entry') documents.set(attributes.key ?? refuse(), value, parser.line);
  });
  for (let at = 0; at < text.length; at += CHARACTERS_PER_STEP) {
    parser.write(text.slice(at, at + CHARACTERS_PER_STEP));
    yield;
  }
  parser.close();
  return documents.all;
}

/** Decodes the file by its byte order mark, or else by the encoding that it declares. */
function decode(bytes: Buffer): string {
  const declared = /^<\?xml[^>]*encoding\s*=\s*["']([^"']+)/.exec(bytes.toString('latin1', 0, 100))?.[1];
  const encoding = BYTE_ORDER_MARKS[bytes.toString('hex', 0, 2)] ?? declared ?? 'utf-8';
  // `TextDecoder` takes this name for windows-1252, as browsers do.
  if (/^ISO-8859-1$/i.test(encoding)) return bytes.toString('latin1');
  try {
    // Some versions of Node read windows-1252 as Latin-1 unless it is streamed.
    return new TextDecoder(encoding).decode(bytes, { stream: true });
  } catch {
    throw new BrokenFileError('it declares an unknown encoding. Save it as UTF-8.', 1);
  }
}
