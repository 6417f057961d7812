import { INSTANCE_STATUSES, type InstanceStatus } from './instance.js';

/** Instances per status, kept as they change, so that Eureka's reconcile hash never needs a pass over them. */
export class StatusCounts {
  private readonly counts: Record<InstanceStatus, number> = {
    DOWN: 0,
    OUT_OF_SERVICE: 0,
    STARTING: 0,
    UNKNOWN: 0,
    UP: 0,
  };

  /** Records one instance's change; `undefined` stands for "not listed". */
  move(from: InstanceStatus | undefined, to: InstanceStatus | undefined): void {
    if (from) this.counts[from]--;
    if (to) this.counts[to]++;
  }

  of(status: InstanceStatus): number {
    return this.counts[status];
  }

  /** For example `DOWN_1_UP_7_`; empty when nothing is counted. */
  get hash(): string {
    return INSTANCE_STATUSES.filter((status) => this.counts[status] > 0)
      .map((status) => `${status}_${this.counts[status]}_`)
      .join('');
  }
}

/**
 * By how much a registry's hash exceeds a copy's, status by status; empty when they agree. A copy that skipped
 * unreadable instances is up to date while the gap stays what it was after a full fetch.
 */
export function hashGap(theirs: string, ours: string): string {
  if (theirs === ours) return '';
  const gap = new Map<string, number>();
  for (const [hash, sign] of [
    [theirs, 1],
    [ours, -1],
  ] as const) {
    for (const [, status, count] of hash.matchAll(/(\D{1,64})_(\d+)_/g))
      gap.set(status!, (gap.get(status!) ?? 0) + sign * Number(count));
  }
  return `${[...gap].filter(([, count]) => count !== 0).sort()};`;
}
