import { loadavg } from 'node:os';
import { progress } from '../support/stats.mjs';

const MAX_PRINTED_PER_KIND = 10;
const byKind = new Map();

/** Records something that fails the soak. Each `subject` counts once. */
export function fault(kind, subject, detail = '') {
  const subjects = byKind.get(kind) ?? new Set();
  byKind.set(kind, subjects);
  if (subjects.has(subject)) return;
  if (subjects.add(subject).size > MAX_PRINTED_PER_KIND) return;
  progress(`FAULT, ${kind}: ${subject} ${detail} (load ${loadavg()[0].toFixed(1)})`);
}

/** Pairs of a kind and a count. */
export const faults = () => [...byKind].map(([kind, subjects]) => [kind, subjects.size]);

/** How often each thing was done. */
export const tally = new Map();

export function count(what, times = 1) {
  tally.set(what, (tally.get(what) ?? 0) + times);
}
