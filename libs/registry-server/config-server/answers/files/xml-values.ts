import { SaxesParser } from 'saxes';
import type { Steps } from '#common';
import { BrokenFileError, type FlatDocument, FlatDocuments } from './values.js';

const CHARACTERS_PER_STEP = 8192;

/** Reads Java's XML form of a properties file, which has an `<entry key="…">` for each value. */
export function* xmlValues(bytes: Buffer): Steps<readonly FlatDocument[]> {
  const isLatin = /^<\?xml[^>]*encoding=.ISO-8859-1/i.test(bytes.toString('latin1', 0, 100));
  const text = bytes.toString(isLatin ? 'latin1' : 'utf8');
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
