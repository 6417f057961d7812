import { type Finding, PING_OVERDUE_MS } from '#protocol';
import type { Entry } from '../registry/entry.js';
import type { RegistryCore } from '../registry/registry-core.js';
import { ANSWER_SHARE } from './suspicion.js';
import type { WatchSettings } from './watch-settings.js';

/** A heartbeat that comes this long after the last word of the stream's node shows that the instance outlived it. */
const OUTLIVED_MS = 500;
/**
 * A blocked process may run again unnoticed, and its callers repeat their finding every second. A closed port is opened
 * again only by a new process, which registers, and callers stay away from it meanwhile.
 */
const FINDING_HOLDS_MS: Record<Finding, number> = { unresponsive: 2000, 'port-closed': Infinity };

interface Check {
  /** Both are on the monotonic clock. */
  readonly reportedAt: number;
  findingHoldsUntil: number;
}

/**
 * Checks a reported instance whose stream is on another node. While that node runs, it asks the instance itself.
 * When it is silent too, as when a zone is lost, nobody can ask. The other nodes then wait until a live instance has
 * noticed that its ping is overdue and renewed with them. Its silence counts only if it had promised to do that, or
 * if a caller finds it unreachable, since an instance with one URL may have no way to another node.
 */
export class DistantChecks {
  private readonly checks = new Map<Entry, Check>();

  constructor(
    private readonly core: RegistryCore,
    private readonly settings: WatchSettings,
  ) {}

  start(entry: Entry): Check {
    const check = this.checks.get(entry) ?? {
      reportedAt: this.core.clock.monotonicMs(),
      findingHoldsUntil: -Infinity,
    };
    this.checks.set(entry, check);
    return check;
  }

  noteFinding(entry: Entry, finding: Finding): void {
    this.start(entry).findingHoldsUntil = this.core.clock.monotonicMs() + FINDING_HOLDS_MS[finding];
  }

  /** Ends the checks that are decided, and returns the instances that have failed theirs. */
  step(): Entry[] {
    const failed: Entry[] = [];
    for (const [entry, check] of this.checks) {
      const outcome = this.judge(entry, check);
      if (outcome !== 'waiting') this.checks.delete(entry);
      if (outcome === 'failed') failed.push(entry);
    }
    return failed;
  }

  private judge(entry: Entry, { reportedAt, findingHoldsUntil }: Check): 'waiting' | 'dropped' | 'failed' {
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
    const isPromiseOpen = entry.stream?.state === 'promising' && entry.heardAt <= holderHeardAt + OUTLIVED_MS;
    const isUnreachable = clock.monotonicMs() <= findingHoldsUntil;
    if (entry.heardAt > reportedAt || !(isPromiseOpen || isUnreachable)) return 'dropped';
    return knownUpTo >= holderHeardAt + patienceMs ? 'failed' : 'waiting';
  }
}
