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
