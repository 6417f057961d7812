import type { Metadata } from './instance.js';

const MAX_WEIGHT = 2 ** 31 - 1;

/**
 * Returns the instance's relative share of calls in weighted load balancing, from the metadata key `weight`. A weight
 * that is missing, negative, too large or not a number counts as 1.
 */
export function weightOf({ metadata }: { readonly metadata: Metadata }): number {
  const weight = Number(metadata['weight']?.trim() || NaN);
  return weight >= 0 && weight <= MAX_WEIGHT ? weight : 1;
}
