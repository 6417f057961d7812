import { excerpt, InvalidDocumentError, printable, UnparsableError } from './errors.js';
import { INSTANCE_STATUSES, type InstanceStatus } from './instance.js';

/** An object in Eureka's JSON shape whose values are not checked yet. XML is brought into this shape too. */
export type Fields = Readonly<Record<string, unknown>>;

const DECIMAL = /^[+-]?\d+(\.\d+)?(e[+-]?\d+)?$/i;
/** Just inside a Java `long`, which is what other readers parse numbers into. */
const MAX_MAGNITUDE = 9.2e18;
/** Any 19 digits: Java writes every `long`, and stored records may hold a little more. */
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

/** Older servers write a list of one as the element itself. */
export function readList(value: unknown): readonly unknown[] {
  if (Array.isArray(value)) return value;
  return isUnset(value) ? [] : [value];
}

export function readText(value: unknown, field: string): string | undefined {
  if (typeof value === 'string') return value;
  if (value === undefined || value === null) return undefined;
  return typeof value === 'object' ? wrongType(field, 'text', value) : String(value);
}

/** Drops a fraction, as Java does. */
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

/** The nearest timestamp that every reader takes. Java's largest `long` would itself be rounded out of range. */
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

/** The member of `words` that the value spells, in any case. */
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

/** A status that Eureka does not know counts as `UNKNOWN`, as it does there. */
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
