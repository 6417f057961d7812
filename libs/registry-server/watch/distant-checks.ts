import { PING_OVERDUE_MS } from '#protocol';
import type { Entry } from '../registry/entry.js';
import type { RegistryCore } from '../registry/registry-core.js';
import { ANSWER_SHARE } from './suspicion.js';
import type { WatchSettings } from './watch-settings.js';

/** A heartbeat that comes this long after the last word of the stream's node shows that the instance outlived it. */
const OUTLIVED_MS = 500;

/**
 * Checks a reported instance whose stream is on another node. While that node runs, it asks the instance itself.
 * When it is silent too, as when a zone is lost, nobody can ask. A live instance notices that its ping is overdue and
 * renews with the other nodes unasked, so they only have to wait for that long.
 */
export class DistantChecks {
  /** When each was reported, on the monotonic clock. */
  private readonly reports = new Map<Entry, number>();

  constructor(
    private readonly core: RegistryCore,
    private readonly settings: WatchSettings,
  ) {}

  start(entry: Entry): void {
    if (!this.reports.has(entry)) this.reports.set(entry, this.core.clock.monotonicMs());
  }

  /** Ends the checks that are decided, and returns the instances that have failed theirs. */
  step(): Entry[] {
    const failed: Entry[] = [];
    for (const [entry, reportedAt] of this.reports) {
      const outcome = this.judge(entry, reportedAt);
      if (outcome !== 'waiting') this.reports.delete(entry);
      if (outcome === 'failed') failed.push(entry);
    }
    return failed;
  }

  private judge(entry: Entry, reportedAt: number): 'waiting' | 'dropped' | 'failed' {
    const { table, leases, holders, running, clock } = this.core;
    const { keepAliveInterval, crashGrace } = this.settings;
    const patienceMs = keepAliveInterval + PING_OVERDUE_MS + ANSWER_SHARE * crashGrace;
    // After a pause of this node, or while the cluster cannot say, a heartbeat may simply not have been seen.
    const isBlind = running.sincePauseMs < crashGrace || clock.monotonicMs() - reportedAt > 2 * patienceMs;
    if (isBlind || table.get(entry.record.app, entry.record.id) !== entry) return 'dropped';

    const knownUpTo = leases.inquire(entry);
    if (knownUpTo < reportedAt) return 'waiting';
    const holderHeardAt = holders.holderHeardAt(entry);
    // A holder that was still running after the grace has made its own check.
    if (holderHeardAt === undefined || holderHeardAt > reportedAt + crashGrace) return 'dropped';
    if (entry.heardAt > Math.min(reportedAt, holderHeardAt + OUTLIVED_MS)) return 'dropped';
    return knownUpTo >= holderHeardAt + patienceMs ? 'failed' : 'waiting';
  }
}
