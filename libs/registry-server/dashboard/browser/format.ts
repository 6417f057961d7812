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
