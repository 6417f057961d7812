import { loadavg } from 'node:os';
import { progress } from '../support/stats.mjs';

const MAX_PRINTED_PER_KIND = 10;
const byKind = new Map();

/**
 * Records a problem that makes the soak test fail. The same kind of problem is counted only once for each `subject`.
 */
export function fault(kind, subject, detail = '') {
  const subjects = byKind.get(kind) ?? new Set();
  byKind.set(kind, subjects);
  if (subjects.has(subject)) return;
  subjects.add(subject);
  if (subjects.size > MAX_PRINTED_PER_KIND) return;
  progress(`FAULT, ${kind}: ${subject} ${detail} (load ${loadavg()[0].toFixed(1)})`);
}

/** Returns each kind of problem that was recorded, paired with the number of subjects that had it. */
export const faults = () => [...byKind].map(([kind, subjects]) => [kind, subjects.size]);

/** Counts how often each kind of action happened during the soak test, for the final report. */
export const tally = new Map();

export function count(what, times = 1) {
  tally.set(what, (tally.get(what) ?? 0) + times);
}
