import type { Status } from '../views.js';

const NUMBERS = new Intl.NumberFormat();
const MOMENTS = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
const TIMES = new Intl.DateTimeFormat(undefined, { timeStyle: 'short' });

export const STATUS_NAMES: Readonly<Record<Status, string>> = {
  UP: 'Up',
  STARTING: 'Starting',
  OUT_OF_SERVICE: 'Out of service',
  DOWN: 'Down',
  UNKNOWN: 'Unknown',
};

export const STATUSES = Object.keys(STATUS_NAMES) as Status[];

export function number(value: number): string {
  return NUMBERS.format(value);
}

export function counted(value: number, noun: string): string {
  return `${number(value)} ${noun}${value === 1 ? '' : 's'}`;
}

export function percent(value: number): string {
  return `${number(value)}\u00a0%`;
}

/** Joins names for a sentence, such as `A, B, C and 4 more`. */
export function listed(names: readonly string[], most: number = 3): string {
  const shown =
    names.length > most ? [...names.slice(0, most), `${number(names.length - most)} more`] : names;
  return shown.length < 2 ? shown.join('') : `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}`;
}

/** Returns an error's message as a sentence. The registry's own reasons come without a full stop. */
export function reasonOf(error: unknown): string {
  return (error as Error).message.replace(/\.?$/, '.');
}

export function duration(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (seconds < 120) return `${seconds} s`;
  if (minutes < 60) return `${minutes} min`;
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} days`;
}

/**
 * Formats a time in epoch milliseconds. A client can register a timestamp beyond the range of `Date`, which
 * is shown as a plain number.
 */
export function moment(at: number): string {
  return Number.isNaN(new Date(at).getTime()) ? String(at) : MOMENTS.format(at);
}

export function timeOfDay(at: number): string {
  return TIMES.format(at);
}

/** Says who did something and when, such as `by olga, 5 min ago`. */
export function authorship(author: string | undefined, at: number, now: number): string {
  return `${author === undefined ? '' : `by ${author}, `}${duration(now - at)} ago`;
}
