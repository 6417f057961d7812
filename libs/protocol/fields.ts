import { excerpt, InvalidDocumentError, printable, UnparsableError } from './errors.js';
import { INSTANCE_STATUSES, type InstanceStatus } from './instance.js';

/** An object in the shape of Eureka's JSON whose values have not been checked yet. Parsed XML gets this shape too. */
export type Fields = Readonly<Record<string, unknown>>;

const DECIMAL = /^[+-]?\d+(\.\d+)?(e[+-]?\d+)?$/i;
/**
 * The largest number that a decoded field can hold. It is just below the limit of a Java `long`, into which Java
 * clients parse numbers.
 */
const MAX_MAGNITUDE = 9.2e18;
/**
 * A timestamp may have up to 19 digits when it is read, and is then clamped to `MAX_MAGNITUDE`. The wider limit is
 * needed because Java can send any `long`, and records that were saved earlier may hold a slightly larger number.
 */
const MAX_TIMESTAMP_READ = 1e19;

export function parseJson(text: string): unknown {
  try {
    // Trimming also removes a byte order mark.
    return JSON.parse(text.trimStart());
  } catch (error) {
    throw new UnparsableError(printable((error as Error).message));
  }
}

export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Clients write an unset field as `null` or as empty text, or leave it out. */
export function isUnset(value: unknown): value is undefined | null | '' {
  return value === undefined || value === null || value === '';
}

export function readFields(value: unknown, field: string): Fields | undefined {
  if (isFields(value)) return value;
  return isUnset(value) ? undefined : wrongType(field, 'an object', value);
}

/** Reads a value as a list. Older Eureka servers write a list with one element as that element, without brackets. */
export function readList(value: unknown): readonly unknown[] {
  if (Array.isArray(value)) return value;
  return isUnset(value) ? [] : [value];
}

export function readText(value: unknown, field: string): string | undefined {
  if (typeof value === 'string') return value;
  if (value === undefined || value === null) return undefined;
  return typeof value === 'object' ? wrongType(field, 'text', value) : String(value);
}

/** Reads a whole number from a number or from numeric text. A fractional part is dropped, as Java's Eureka does. */
export function readInteger(value: unknown, field: string, max: number = MAX_MAGNITUDE): number | undefined {
  if (isUnset(value)) return undefined;
  const number = typeof value === 'string' && DECIMAL.test(value.trim()) ? Number(value) : value;
  if (typeof number !== 'number') return wrongType(field, 'a number', value);
  if (Math.abs(number) > max) throw new InvalidDocumentError(`${field} is too large`);
  return Math.trunc(number) || 0;
}

export function readTimestamp(value: unknown, field: string): number | undefined {
  const timestamp = readInteger(value, field, MAX_TIMESTAMP_READ);
  return timestamp && clampTimestamp(timestamp);
}

/**
 * Limits a timestamp to a whole number that every client can parse. The limit is a little below Java's largest
 * `long`, because a JavaScript number would round that exact value up and out of the range of a `long`.
 */
export function clampTimestamp(ms: number): number {
  return Math.max(-MAX_MAGNITUDE, Math.min(MAX_MAGNITUDE, Math.trunc(ms)));
}

export function readFlag(value: unknown, field: string): boolean | undefined {
  if (value === 'true' || value === true) return true;
  if (value === 'false' || value === false) return false;
  if (isUnset(value)) return undefined;
  const word = readText(value, field)!.trim().toLowerCase();
  if (word === 'true' || word === '1') return true;
  return word === 'false' || word === '0' ? false : wrongType(field, 'true or false', value);
}

/** Returns the member of `words` that equals the value when case is ignored, or `undefined` if there is none. */
export function readWord<T extends string>(
  value: unknown,
  field: string,
  words: readonly T[],
): T | undefined {
  const exact = words.indexOf(value as T);
  if (exact >= 0) return words[exact];
  const spelt = readText(value, field)?.trim().toUpperCase();
  return spelt ? words.find((word) => word.toUpperCase() === spelt) : undefined;
}

/** Reads an instance's status. An unrecognised status is read as `UNKNOWN`, as Java's Eureka reads it. */
export function readStatus(value: unknown, field: string): InstanceStatus | undefined {
  if (value === undefined || value === null) return undefined;
  return readWord(value, field, INSTANCE_STATUSES) ?? 'UNKNOWN';
}

export function wrongType(field: string, expected: string, value: unknown): never {
  throw new InvalidDocumentError(`${field} must be ${expected}, but is ${describe(value)}`);
}

function describe(value: unknown): string {
  if (value === undefined || value === null) return 'missing';
  if (typeof value === 'object') return Array.isArray(value) ? 'a list' : 'an object';
  return `"${excerpt(String(value))}"`;
}
