import { toBoolean } from '../properties/booleans.js';
import { relaxed } from '../properties/key-names.js';
import type { ValueType } from './settings.js';

export interface Range {
  readonly min?: number;
  readonly max?: number;
}

const UNIT_MS = { ns: 1e-6, us: 1e-3, ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
type DurationUnit = keyof typeof UNIT_MS;

export const TEXT: ValueType = {
  label: 'text',
  expectation: 'text',
  convert: (text) => text,
  accepts: (value) => typeof value === 'string',
};

export const BOOLEAN: ValueType = {
  label: 'boolean',
  expectation: 'true or false',
  convert: (text) => toBoolean(text) ?? text,
  accepts: (value) => typeof value === 'boolean',
};

export function numberType(range: Range, whole: boolean): ValueType {
  return {
    label: (whole ? 'integer' : 'number') + describeRange(range),
    expectation: (whole ? 'a whole number' : 'a number') + describeRange(range),
    max: range.max,
    convert: (text) => toNumber(text.toLowerCase()) ?? text,
    accepts: (value) => isWithin(value, range) && (!whole || Number.isInteger(value)),
  };
}

/** The type of a duration such as `30s`, which is converted to milliseconds. `range` is in milliseconds too. */
export function durationType(range: Range): ValueType {
  return {
    label: `duration${describeRange(range, ' ms')}`,
    expectation: `a duration such as 500ms, 30s or 5m${describeRange(range, ' ms')}`,
    max: range.max,
    convert: (text) => toMilliseconds(text.toLowerCase()) ?? text,
    accepts: (value) => isWithin(value, { min: 0, ...range }),
  };
}

export function choiceType(choices: readonly string[]): ValueType {
  // The YAML reader turns an unquoted `off` into `false`, so words for the same boolean count as the same choice.
  const meaning = (text: string): boolean | string => toBoolean(text) ?? relaxed(text);
  return {
    label: `one of ${choices.join(', ')}`,
    expectation: `one of ${choices.join(', ')}`,
    convert: (text) => choices.find((choice) => meaning(choice) === meaning(text)) ?? text,
    accepts: (value) => choices.includes(value as string),
  };
}

/**
 * Parses a number in any form that YAML 1.1 or Java accepts, such as `1_000`, `#ff`, or the base-60 `1:30` for
 * ninety.
 */
function toNumber(text: string): number | undefined {
  const digits = text.replace(/(?<=\d)[_ ]+/g, '').replace(/^#/, '0x');
  if (/^[1-9]\d*(:[0-5]?\d)+$/.test(digits))
    return digits.split(':').reduce((sum, part) => sum * 60 + Number(part), 0);
  return /^([-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|0x[\da-f]+|0b[01]+)$/.test(digits)
    ? Number(digits) || 0
    : undefined;
}

function toMilliseconds(text: string): number | undefined {
  const [, amount, unit = 'ms'] = /^([-+]?\d+(?:\.\d+)?) ?(ns|us|ms|s|m|h|d)?$/.exec(text) ?? [];
  if (amount !== undefined) return Number(amount) * UNIT_MS[unit as DurationUnit];

  const iso = /^\+?p(?=.*\d)(?:(\d+)d)?(?:t(?:(\d+)h)?(?:(\d+)m)?(?:(\d+(?:\.\d+)?)s)?)?$/.exec(text);
  if (!iso) return undefined;
  const units = [UNIT_MS.d, UNIT_MS.h, UNIT_MS.m, UNIT_MS.s];
  return units.reduce((sum, unitMs, index) => sum + Number(iso[index + 1] ?? 0) * unitMs, 0);
}

function isWithin(value: unknown, { min = -Infinity, max = Infinity }: Range): boolean {
  return typeof value === 'number' && Number.isFinite(value) && value >= min && value <= max;
}

function describeRange({ min, max }: Range, unit: string = ''): string {
  if (min !== undefined && max !== undefined) return `, from ${min} to ${max}${unit}`;
  if (min !== undefined) return `, at least ${min}${unit}`;
  return max === undefined ? '' : `, at most ${max}${unit}`;
}
