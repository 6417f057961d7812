import { isUtf8 } from 'node:buffer';
import { readFileSync, statSync } from 'node:fs';
import { ConfigurationError } from '../properties/property.js';

const MAX_FILE_BYTES = 4 * 1024 * 1024;

/**
 * Reads a text file in UTF-8, UTF-16, UTF-32 or Latin-1, with or without a byte order mark, and turns every line
 * ending into `\n`.
 */
export function readTextFile(path: string, label: string, notes: Set<string>): string {
  const bytes = readBytes(path, label);
  const text = (decodeWide(bytes) ?? decodeNarrow(bytes, label, notes))
    .replace(/^\uFEFF+/gm, '')
    .replace(/\r*\n|\r/g, '\n');
  if (text.includes('\0')) {
    throw new ConfigurationError(`Cannot read ${label}: it holds NUL bytes. Save it as UTF-8 text.`);
  }
  return text;
}

function readBytes(path: string, label: string): Buffer {
  try {
    if (statSync(path).size > MAX_FILE_BYTES) throw new Error('it is larger than 4 MiB');
    return readFileSync(path);
  } catch (error) {
    throw new ConfigurationError(`Cannot read ${label}: ${(error as Error).message}.`);
  }
}

function decodeWide(bytes: Buffer): string | undefined {
  // If there is no byte order mark, the position of the zero bytes in the first character shows the encoding,
  // since that character is ASCII in any real configuration file.
  const head = bytes.toString('hex', 0, 4);
  if (bytes.length % 4 === 0) {
    if (/^(fffe|..00)0000/.test(head)) return decodeUtf32(bytes);
    if (/^0000(feff|00..)/.test(head)) return decodeUtf32(bytes.swap32());
  }
  if (bytes.length % 2 === 0) {
    if (/^(fffe|..00)/.test(head)) return bytes.toString('utf16le');
    if (/^(feff|00)/.test(head)) return bytes.swap16().toString('utf16le');
  }
  return undefined;
}

/**
 * Decodes UTF-8, and falls back to Latin-1 for each line that is not valid UTF-8. Deciding line by line keeps one
 * comment that was typed in another editor from garbling the rest of the file.
 */
function decodeNarrow(bytes: Buffer, label: string, notes: Set<string>): string {
  if (isUtf8(bytes)) return bytes.toString();
  const lines = bytes.toString('latin1').split(/\r*\n|\r/);
  const decoded = lines.map((line, index) => {
    const raw = Buffer.from(line, 'latin1');
    if (isUtf8(raw)) return raw.toString();
    if (!/^\s*[#!]/.test(line)) {
      notes.add(`${label}:${index + 1} is not UTF-8, and was read as Latin-1. Save the file as UTF-8.`);
    }
    return line.replace(/^\xef\xbb\xbf/, '');
  });
  return decoded.join('\n');
}

function decodeUtf32(littleEndian: Buffer): string {
  let text = '';
  for (let offset = 0; offset < littleEndian.length; offset += 4) {
    const code = littleEndian.readUInt32LE(offset);
    text += code > 0x10ffff ? '\uFFFD' : String.fromCodePoint(code);
  }
  return text;
}
