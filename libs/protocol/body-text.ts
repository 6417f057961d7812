import { isUtf8 } from 'node:buffer';
import { excerpt, InvalidDocumentError } from './errors.js';

const DECLARED_ENCODING = /^\s*<\?xml[^>]*?\sencoding\s*=\s*["']([\w.:-]+)["']/;
const DECLARATION_BYTES = 128;
const OPENING_BRACE = 0x7b;

/**
 * Decodes the bytes of an HTTP body into text. The encoding comes from the first of these that is present: a byte
 * order mark, the `charset` of the content type, an XML declaration. Otherwise it is UTF-8. Bytes that are invalid in
 * that encoding throw an `InvalidDocumentError`, and are never turned into replacement characters.
 */
export function bodyText(bytes: Buffer, charset?: string): string {
  const encoding = (markedEncoding(bytes) ?? charset ?? declaredEncoding(bytes) ?? 'utf-8').toLowerCase();
  if (encoding === 'utf-8' && isUtf8(bytes)) return bytes.toString();
  // TextDecoder treats "iso-8859-1" as Windows-1252, while Java reads it as true Latin-1. Muster follows Java.
  if (encoding === 'iso-8859-1') return bytes.toString('latin1');
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new InvalidDocumentError(`The body cannot be read in the encoding ${excerpt(encoding)}`);
  }
}

function markedEncoding(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8';
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  return bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : undefined;
}

function declaredEncoding(bytes: Buffer): string | undefined {
  if (bytes[0] === OPENING_BRACE) return undefined;
  const declared = DECLARED_ENCODING.exec(bytes.toString('latin1', 0, DECLARATION_BYTES))?.[1];
  // .NET's string writers declare UTF-16 even when the text is then sent as UTF-8. This declaration could be read at
  // one byte for each character, so a claim of UTF-16 must be wrong and is ignored.
  return declared?.toLowerCase().startsWith('utf-16') ? undefined : declared;
}
