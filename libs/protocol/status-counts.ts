import { INSTANCE_STATUSES, type InstanceStatus } from './instance.js';

/**
 * Counts instances by status. The counts are updated on each change, so Eureka's reconcile hash, by which a client
 * checks its copy of the registry, can be produced without going through all instances.
 */
export class StatusCounts {
  private readonly counts: Record<InstanceStatus, number> = {
    DOWN: 0,
    OUT_OF_SERVICE: 0,
    STARTING: 0,
    UNKNOWN: 0,
    UP: 0,
  };

  /**
   * Records that one instance changed its status. `from` is undefined for a new instance, and `to` for a removed one.
   */
  move(from: InstanceStatus | undefined, to: InstanceStatus | undefined): void {
    if (from) this.counts[from]--;
    if (to) this.counts[to]++;
  }

  of(status: InstanceStatus): number {
    return this.counts[status];
  }

  /** Eureka's reconcile hash, for example `DOWN_1_UP_7_`. It is empty when there are no instances. */
  get hash(): string {
    return INSTANCE_STATUSES.filter((status) => this.counts[status] > 0)
      .map((status) => `${status}_${this.counts[status]}_`)
      .join('');
  }
}

/**
 * Compares the registry's reconcile hash (`theirs`) with that of a client's local copy (`ours`). Returns a string
 * that holds the difference in the count of each status, or an empty string if the hashes are equal.
 *
 * A client that had to skip unreadable instances never matches the registry's hash. Its copy still counts as up to
 * date as long as this difference stays what it was just after a full fetch.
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
