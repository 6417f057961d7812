import type { Clock } from '#common';
import { type Change, Feed, type Origin, type Subscribable } from './change-log.js';
import { findHappenings, type Happening, type InstanceHappeningKind } from './happenings.js';
import type { Readiness } from './readiness.js';
import type { SplitChange } from './split-table.js';

/** The writes that are still told after a restart. The rest of a loaded record is only the registry's present state. */
const LASTING: ReadonlySet<InstanceHappeningKind> = new Set([
  'override',
  'override-removal',
  'metadata',
  'cancelled',
]);

/** A stamp may be this far ahead of the clock, because writes in quick succession are stamped a millisecond apart. */
const MAX_AHEAD_MS = 1000;

/**
 * Turns the registry's changes into what happened, for the log, the metrics and the dashboard. A write is told with the
 * time and the author that its record holds, whenever and however it reaches this node.
 */
export class Chronicle {
  private readonly feed = new Feed<[Happening]>();
  readonly happenings: Subscribable<[Happening]> = this.feed;
  private readonly startedAt: number;

  constructor(
    private readonly clock: Clock,
    private readonly readiness: Readiness,
  ) {
    this.startedAt = clock.wallMs();
  }

  follow(change: Change): void {
    const { origin, cause, actor } = change;
    // A starting node registers what it copies from a Java Eureka peer, whose list does not say who wrote what, or
    // when. A write that such a peer passes on has an actor.
    if (origin === 'eureka-peer' && actor === undefined && !this.readiness.open) return;
    const now = this.clock.wallMs();
    findHappenings(change, now, (kind, stampedAt, by) => {
      const at = plausible(stampedAt, now);
      // These two have no stamp. In a starting node they only mean that its saved state was out of date.
      const isUndated = kind === 'relisted' || cause === 'expire';
      const isHistory = this.isHistory(origin, isUndated ? -Infinity : at);
      if (!isHistory || LASTING.has(kind)) this.feed.emit({ kind, at, by, isHistory, change });
    });
  }

  followSplit(change: SplitChange): void {
    const at = plausible(change.record.at, this.clock.wallMs());
    const isHistory = this.isHistory(change.origin, at);
    this.feed.emit({ kind: 'split', at, by: change.record.author, isHistory, change });
  }

  /** Once the node serves lists, nothing counts as history, so that a peer with a slow clock cannot hide its writes. */
  private isHistory(origin: Origin, at: number): boolean {
    return origin === 'storage' || (origin !== 'local' && !this.readiness.open && at < this.startedAt);
  }
}

/** A stamp from a node whose clock is ahead lies in the future, but the write cannot be later than the news of it. */
function plausible(at: number, now: number): number {
  return at > now + MAX_AHEAD_MS ? now : Math.max(0, at);
}
