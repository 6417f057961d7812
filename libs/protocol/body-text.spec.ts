import { expect, it } from '@jest/globals';
import { bodyText } from './body-text.js';

const declared = (encoding) => `<?xml version="1.0" encoding="${encoding}"?><a>café</a>`;

it.each([
  ['UTF-8 by default', Buffer.from('café'), undefined],
  ['the charset', Buffer.from('café', 'latin1'), 'ISO-8859-1'],
  ['a UTF-8 mark before the charset', Buffer.from('\ufeffcafé'), 'ISO-8859-1'],
  ['a UTF-16 mark', Buffer.from('\ufeffcafé', 'utf16le'), undefined],
  ['a big-endian mark', Buffer.from('\ufeffcafé', 'utf16le').swap16(), undefined],
  ['an XML declaration', Buffer.from(declared('windows-1252'), 'latin1'), undefined],
  ['UTF-8 that declares itself UTF-16', Buffer.from(declared('utf-16')), undefined],
])('follows %s', (_, bytes, charset) => {
  expect(bodyText(bytes, charset)).toContain('café');
});

it('refuses bytes that do not fit, and an encoding that does not exist', () => {
  expect(() => bodyText(Buffer.from('café', 'latin1'))).toThrow('cannot be read in the encoding utf-8');
  expect(() => bodyText(Buffer.from('a'), 'runes')).toThrow('cannot be read in the encoding runes');
});
