import { type Clock, TokenBucket } from '#common';
import type { FailureReport, Finding, InstanceName } from '#protocol';
import type { AppGroup } from './app-groups.js';
import { Feed, type Origin } from './change-log.js';
import type { Entry } from './entry.js';
import type { InstanceTable } from './instance-table.js';
import { isSuspected } from './status-rules.js';

/** Reports about the same instance that are less than this far apart count as a single report. */
const JOIN_MS = 1000;
/** A report that is older than this is ignored, so that no report circulates for long in a ring of peers. */
export const REPORT_MAX_AGE_MS = 3000;
export const MAX_REPORTS_PER_SECOND = 1000;

/**
 * Collects reports from clients that an instance did not answer their calls. A report does not change the instance's
 * status. It only prompts the subscribers of `accepted` to check whether the instance is alive.
 */
export class FailureReports {
  readonly accepted: Feed<[Entry, Origin]> = new Feed();
  /** Announces what a client of this node has found out about an `UP` instance, such as that its port is closed. */
  readonly findings: Feed<[Entry, Finding]> = new Feed();
  readonly counts: Record<'accepted' | 'joined' | 'dropped', number> = { accepted: 0, joined: 0, dropped: 0 };
  private readonly reportedAt = new WeakMap<Entry, number>();
  /**
   * Each group of applications has a rate limit of its own, so that a flood of reports about one login's instances
   * cannot crowd out reports about other instances.
   */
  private readonly limits = new Map<AppGroup, TokenBucket>();

  constructor(
    private readonly table: InstanceTable,
    private readonly clock: Clock,
  ) {}

  /**
   * Records a client's reports. Returns the reported instances that are already listed as `DOWN` because they are
   * suspected of having crashed.
   */
  take(reports: readonly FailureReport[]): InstanceName[] {
    for (const { app, id, finding } of reports) {
      this.add(app, id);
      const entry = finding && this.table.get(app, id);
      if (finding && isCheckable(entry)) this.findings.emit(entry, finding);
    }
    return reports
      .map(({ app, id }) => ({ app, id }))
      .filter(({ app, id }) => {
        const entry = this.table.get(app, id);
        return entry && isSuspected(entry.record);
      });
  }

  /**
   * Records one report, unless the instance cannot be checked or the report is too old, a repeat or over the rate
   * limit. For a report that another node passed on, `ageMs` is the time since a client made it.
   */
  add(app: string, id: string, origin: Origin = 'local', ageMs: number = 0): void {
    const entry = this.table.get(app, id);
    if (!isCheckable(entry) || ageMs > REPORT_MAX_AGE_MS) return;
    const result = this.admit(entry, ageMs);
    this.counts[result]++;
    if (result !== 'accepted') return;
    this.reportedAt.set(entry, this.clock.monotonicMs() - ageMs);
    this.accepted.emit(entry, origin);
  }

  /** Returns the age of the latest accepted report about the instance, or `Infinity` if there has been none. */
  ageMs(entry: Entry): number {
    return this.clock.monotonicMs() - (this.reportedAt.get(entry) ?? -Infinity);
  }

  private admit(entry: Entry, ageMs: number): 'accepted' | 'joined' | 'dropped' {
    if (this.ageMs(entry) - ageMs < JOIN_MS) return 'joined';
    return this.limitOf(entry.group).take() ? 'accepted' : 'dropped';
  }

  private limitOf(group: AppGroup): TokenBucket {
    const limit =
      this.limits.get(group) ??
      new TokenBucket(MAX_REPORTS_PER_SECOND, 1000 / MAX_REPORTS_PER_SECOND, this.clock);
    this.limits.set(group, limit);
    return limit;
  }
}

/** A bridged instance runs no client that could answer a check. Kubernetes alone decides whether it is listed. */
function isCheckable(entry: Entry | undefined): entry is Entry {
  return entry?.listed.status === 'UP' && !entry.group.isBridged;
}
