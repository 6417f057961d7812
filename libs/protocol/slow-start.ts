import type { Metadata } from './instance.js';

/**
 * The metadata key under which an instance asks callers to raise its share of calls gradually. The value is the time
 * at which the instance was first `UP` in epoch milliseconds, a plus sign, and the length of the rise in milliseconds.
 */
export const SLOW_START_LABEL = 'muster.slow-start';

export interface SlowStart {
  /** The time at which the instance was first `UP`, in epoch milliseconds on the instance's own clock. */
  readonly upAt: number;
  readonly durationMs: number;
}

export function slowStartLabel({ upAt, durationMs }: SlowStart): string {
  return `${Math.round(upAt)}+${Math.round(durationMs)}`;
}

/** Returns the slow start that the instance has asked for. A value that cannot be read counts as none. */
export function slowStartOf({ metadata }: { readonly metadata: Metadata }): SlowStart | undefined {
  const [, upAt, durationMs] = /^(\d{1,15})\+(\d{1,15})$/.exec(metadata[SLOW_START_LABEL] ?? '') ?? [];
  return Number(durationMs) > 0 ? { upAt: Number(upAt), durationMs: Number(durationMs) } : undefined;
}
