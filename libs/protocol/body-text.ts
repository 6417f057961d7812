import { isUtf8 } from 'node:buffer';
import { excerpt, InvalidDocumentError } from './errors.js';

const DECLARED_ENCODING = /^\s*<\?xml[^>]*?\sencoding\s*=\s*["']([\w.:-]+)["']/;
const DECLARATION_BYTES = 128;
const OPENING_BRACE = 0x7b;

/**
 * The text of a body. A byte order mark decides its encoding, else the `charset` of its content type, else an
 * XML declaration, else it is UTF-8. Bytes that do not fit are refused, never replaced.
 */
export function bodyText(bytes: Buffer, charset?: string): string {
  const encoding = (markedEncoding(bytes) ?? charset ?? declaredEncoding(bytes) ?? 'utf-8').toLowerCase();
  if (encoding === 'utf-8' && isUtf8(bytes)) return bytes.toString();
  // TextDecoder takes this name for Windows-1252, and Java does not.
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
  // A declaration that reads as single bytes is not in UTF-16, though .NET's string writers claim so.
  return declared?.toLowerCase().startsWith('utf-16') ? undefined : declared;
}
