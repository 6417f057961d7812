import { type Clock, TokenBucket } from '#common';
import type { FailureReport, Finding, InstanceName } from '#protocol';
import type { AppGroup } from './app-groups.js';
import { Feed, type Origin } from './change-log.js';
import type { Entry } from './entry.js';
import type { InstanceTable } from './instance-table.js';
import { isSuspected } from './status-rules.js';

/** Reports of one instance that are closer than this count as one. */
const JOIN_MS = 1000;
/** An older report is not passed on, so none goes round a ring of peers for long. */
export const REPORT_MAX_AGE_MS = 3000;
export const MAX_REPORTS_PER_SECOND = 1000;

/** Callers' reports that an instance does not answer. A report by itself changes nothing: it has the instance checked. */
export class FailureReports {
  readonly accepted: Feed<[Entry, Origin]> = new Feed();
  /** What the callers of this node have just found out about instances. */
  readonly findings: Feed<[Entry, Finding]> = new Feed();
  readonly counts: Record<'accepted' | 'joined' | 'dropped', number> = { accepted: 0, joined: 0, dropped: 0 };
  private readonly reportedAt = new WeakMap<Entry, number>();
  /** One for each group of applications, so that reports of one login's instances crowd out no others. */
  private readonly limits = new Map<AppGroup, TokenBucket>();

  constructor(
    private readonly table: InstanceTable,
    private readonly clock: Clock,
  ) {}

  /** Takes a caller's report, and returns those of its instances that are listed as `DOWN` for their silence. */
  take(reports: readonly FailureReport[]): InstanceName[] {
    for (const { app, id, finding } of reports) {
      this.add(app, id);
      const entry = finding && this.table.get(app, id);
      if (finding && entry?.listed.status === 'UP') this.findings.emit(entry, finding);
    }
    return reports
      .map(({ app, id }) => ({ app, id }))
      .filter(({ app, id }) => {
        const entry = this.table.get(app, id);
        return entry && isSuspected(entry.record);
      });
  }

  /** `ageMs` is the time since another node took it from a caller. */
  add(app: string, id: string, origin: Origin = 'local', ageMs: number = 0): void {
    const entry = this.table.get(app, id);
    if (entry?.listed.status !== 'UP' || ageMs > REPORT_MAX_AGE_MS) return;
    const result = this.admit(entry, ageMs);
    this.counts[result]++;
    if (result !== 'accepted') return;
    this.reportedAt.set(entry, this.clock.monotonicMs() - ageMs);
    this.accepted.emit(entry, origin);
  }

  /** Of the latest report; `Infinity` if there was none. */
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
