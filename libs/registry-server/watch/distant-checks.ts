import { Injectable } from '@nestjs/common';
import { Clock } from '#common';
import { type Finding, PING_OVERDUE_MS } from '#protocol';
import type { Entry } from '../registry/entry.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { RunningClock } from '../registry/running-clock.js';
import { StreamHolders } from '../registry/stream-holders.js';
import { ANSWER_SHARE } from './suspicion.js';
import { WatchSettings } from './watch-settings.js';

/**
 * If an instance's heartbeat came more than this long after the last contact with the node that holds its
 * stream, the instance has survived the loss of that node.
 */
const OUTLIVED_MS = 500;
/**
 * How long a caller's report that it found an instance unresponsive, or its port closed, counts as evidence.
 * An unresponsive process may recover at any moment, and its callers repeat their report every second, so
 * that finding expires quickly. A closed port is opened again only by a new process, which registers, and
 * callers stop trying the port meanwhile, so that finding lasts until the check ends or another finding
 * replaces it.
 */
const FINDING_HOLDS_MS: Record<Finding, number> = { unresponsive: 2000, 'port-closed': Infinity };

interface Check {
  /** The time on the monotonic clock at which this node got the first report that the instance is failing. */
  readonly reportedAt: number;
  /**
   * The time until which a caller's finding that the instance is unreachable is valid, on the monotonic
   * clock.
   */
  findingHoldsUntil: number;
}

/**
 * Checks an instance that a caller has reported as failing, when the instance's event stream is held by
 * another node. While that node runs, it asks the instance for a heartbeat itself, and this class does
 * nothing.
 *
 * When that node has fallen silent too, as when a whole zone is lost, no node can ask the instance. This node
 * then waits for as long as a live instance needs to notice that its stream's ping is overdue, and to send a
 * heartbeat here. If none comes, the instance fails the check only if it had promised to renew on every node
 * in this situation, or if a caller has found it unreachable. Any other instance may know just the lost
 * node's URL, and still be alive.
 */
@Injectable()
export class DistantChecks {
  private readonly checks = new Map<Entry, Check>();

  constructor(
    private readonly clock: Clock,
    private readonly running: RunningClock,
    private readonly view: RegistryView,
    private readonly leases: LeaseView,
    private readonly holders: StreamHolders,
    private readonly settings: WatchSettings,
  ) {}

  start(entry: Entry): Check {
    const check = this.checks.get(entry) ?? {
      reportedAt: this.clock.monotonicMs(),
      findingHoldsUntil: -Infinity,
    };
    this.checks.set(entry, check);
    return check;
  }

  noteFinding(entry: Entry, finding: Finding): void {
    this.start(entry).findingHoldsUntil = this.clock.monotonicMs() + FINDING_HOLDS_MS[finding];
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
    const { view, leases, holders, running, clock } = this;
    const { keepAliveInterval, crashGrace } = this.settings;
    const patienceMs = keepAliveInterval + PING_OVERDUE_MS + ANSWER_SHARE * crashGrace;
    // If this node was paused recently, or the cluster has been unable to report heartbeats for too long, a
    // heartbeat may have been missed, so the instance's silence proves nothing.
    const isInconclusive =
      running.sincePauseMs < crashGrace || clock.monotonicMs() - reportedAt > 2 * patienceMs;
    if (isInconclusive || view.get(entry.record.app, entry.record.id) !== entry) return 'dropped';

    const knownUpTo = leases.inquire(entry);
    if (knownUpTo < reportedAt) return 'waiting';
    const holderHeardAt = holders.holderHeardAt(entry);
    // If the node that holds the stream was still running a full grace period after the report, that node has
    // checked the instance itself.
    if (holderHeardAt === undefined || holderHeardAt > reportedAt + crashGrace) return 'dropped';
    const owesHeartbeat = entry.stream?.state === 'promising' && entry.heardAt <= holderHeardAt + OUTLIVED_MS;
    const isUnreachable = clock.monotonicMs() <= findingHoldsUntil;
    if (entry.heardAt > reportedAt || !(owesHeartbeat || isUnreachable)) return 'dropped';
    return knownUpTo >= holderHeardAt + patienceMs ? 'failed' : 'waiting';
  }
}
