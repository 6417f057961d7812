import type { Outcome } from './exchange.js';

export const DIFFERENCES: Record<string, Record<string, [spring: number, muster: number, text?: string]>> = {};

export function withoutCloneFolder(outcome: Outcome): Outcome {
  return outcome;
}
