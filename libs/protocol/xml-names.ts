import { hexOf } from './errors.js';

/**
 * Letters that every edition of XML allows in a name. Python and Go follow an older, narrower edition than
 * the current one, and Python takes a colon for a namespace, so everything else is escaped.
 */
const LETTERS =
  'A-Za-z\\u00c0-\\u00d6\\u00d8-\\u00f6\\u00f8-\\u0131\\u0391-\\u03a1\\u03a3-\\u03ce\\u0410-\\u044f' +
  '\\u3041-\\u3094\\u30a1-\\u30fa\\u4e00-\\u9fa5\\uac00-\\ud7a3';
const NEEDS_ESCAPE = new RegExp(`^[^${LETTERS}]|[^${LETTERS}0-9.-]`, 'g');
const ESCAPE = /__|_-|_\.([0-9a-fA-F]{4})/g;

/** A metadata key as an element name, in the escapes of Java's XStream. */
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
