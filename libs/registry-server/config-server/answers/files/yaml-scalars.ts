// The types of YAML 1.1 as SnakeYAML, the parser of Spring Boot, recognises them. Spring Boot leaves dates as text.
import { JavaNumber, type Value } from './values.js';

/** SnakeYAML does not look for a number in a longer text. */
const MAX_NUMBER_LENGTH = 1024;

const NULL = /^(?:~|[Nn]ull|NULL|)$/;
const TRUE = /^(?:[Tt]rue|TRUE|[Yy]es|YES|[Oo]n|ON)$/;
const FALSE = /^(?:[Ff]alse|FALSE|[Nn]o|NO|[Oo]ff|OFF)$/;
const INTEGER =
  /^[-+]?(?:0b_*[01][01_]*|0x_*[\da-fA-F][\da-fA-F_]*|0_*[0-7][0-7_]*|0|[1-9][\d_]*(?::[0-5]?\d)*)$/;
const DECIMAL = /^[-+]?(?:(?:\d[\d_]*\.[\d_]*|\.[\d_]+)(?:[eE][-+]?\d+)?|\d[\d_]*[eE][-+]?\d+)$/;
const OTHER_FLOAT = /^(?:[-+]?\d[\d_]*(?::[0-5]?\d)+\.[\d_]*|[-+]?\.(?:[Ii]nf|INF)|\.(?:nan|NaN|NAN))$/;

/** Returns the value of a scalar that has no quotes and no tag. */
export function plainValue(text: string): Value | null {
  if (text.length > MAX_NUMBER_LENGTH) return text;
  if (NULL.test(text)) return null;
  if (TRUE.test(text)) return true;
  if (FALSE.test(text)) return false;
  if (INTEGER.test(text)) return integer(text);
  return DECIMAL.test(text) || OTHER_FLOAT.test(text) ? float(text) : text;
}

/** Returns the value of a scalar with a tag such as `!!int`, or `undefined` if the tag is unknown or does not fit. */
export function taggedValue(tag: string, text: string): Value | null | undefined {
  const plain = plainValue(text);
  switch (tag.replace('tag:yaml.org,2002:', '!!')) {
    case '!':
      return plain;
    case '!!str':
      return text;
    case '!!null':
      return null;
    case '!!binary':
      return text.replace(/\s/g, '');
    case '!!bool':
      return typeof plain === 'boolean' ? plain : undefined;
    case '!!int':
      return plain instanceof JavaNumber && INTEGER.test(text) ? plain : undefined;
    case '!!float':
      return plain instanceof JavaNumber ? float(text) : undefined;
    default:
      return undefined;
  }
}

function integer(text: string): JavaNumber {
  const digits = text.replace(/^[-+]|_/g, '');
  const size = digits
    .replace(/^0(?=\d)/, '0o')
    .split(':')
    .reduce((sum, part) => sum * 60n + BigInt(part), 0n);
  return new JavaNumber(String(text.startsWith('-') ? -size : size));
}

function float(text: string): Value {
  const digits = text.replace(/^[-+]|_/g, '').replace(/^\.inf$/i, 'Infinity');
  const size = digits.split(':').reduce((sum, part) => sum * 60 + Number(part), 0);
  const sign = text.startsWith('-') ? '-' : '';
  // JSON has no such numbers, so Spring sends them as text.
  if (!Number.isFinite(size)) return sign + String(size);
  // Java gives every double a fraction, and an exponent if it is outside this range.
  const isOrdinary = size === 0 || (size >= 1e-3 && size < 1e7);
  const [mantissa = '', exponent] = (isOrdinary ? String(size) : size.toExponential()).split('e');
  const fraction = mantissa.includes('.') ? '' : '.0';
  return new JavaNumber(sign + mantissa + fraction + (exponent === undefined ? '' : `E${Number(exponent)}`));
}
