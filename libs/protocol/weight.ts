import type { Metadata } from './instance.js';

const MAX_WEIGHT = 2 ** 31 - 1;

/** An instance's share of calls, from its metadata. A weight that is missing, negative or no number counts as 1. */
export function weightOf({ metadata }: { readonly metadata: Metadata }): number {
  const weight = Number(metadata['weight']?.trim() || NaN);
  return weight >= 0 && weight <= MAX_WEIGHT ? weight : 1;
}
