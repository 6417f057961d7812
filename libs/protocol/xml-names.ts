import { hexOf } from './errors.js';

/**
 * The letters that every edition of XML allows in an element name. All other characters, apart from digits, dots and
 * hyphens after the first character, are escaped. The list is this narrow because the parsers of Python and Go follow
 * an older edition of XML, and Python's reads a colon as a namespace prefix.
 */
const LETTERS =
  'A-Za-z\\u00c0-\\u00d6\\u00d8-\\u00f6\\u00f8-\\u0131\\u0391-\\u03a1\\u03a3-\\u03ce\\u0410-\\u044f' +
  '\\u3041-\\u3094\\u30a1-\\u30fa\\u4e00-\\u9fa5\\uac00-\\ud7a3';
const NEEDS_ESCAPE = new RegExp(`^[^${LETTERS}]|[^${LETTERS}0-9.-]`, 'g');
const ESCAPE = /__|_-|_\.([0-9a-fA-F]{4})/g;

/** Turns a metadata key into a valid XML element name, with the same escapes as Java's XStream library. */
export function toXmlName(key: string): string {
  return key.replace(NEEDS_ESCAPE, (unit) => {
    if (unit === '_') return '__';
    return unit === '$' ? '_-' : `_.${hexOf(unit)}`;
  });
}

export function fromXmlName(name: string): string {
  return name.replace(ESCAPE, (escape: string, hex: string | undefined) => {
    if (hex) return String.fromCharCode(Number.parseInt(hex, 16));
    return escape === '__' ? '_' : '$';
  });
}
