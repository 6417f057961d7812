import type { Clock } from '#common';
import { Feed, type Subscribable } from './change-log.js';

/** A kind of registry node that does not follow splits: Java Eureka, or Muster of an earlier release. */
export type SplitlessKind = 'eureka' | 'earlier-release';

/** How long after its last sign of life a node still counts as running. Nodes are heard from every second. */
const REMEMBERED_MS = 10_000;

export function isSplitlessKind(value: unknown): value is SplitlessKind {
  return value === 'eureka' || value === 'earlier-release';
}

/** Knows which kinds of node that do not follow splits are running in the cluster, so that operators can be warned. */
export class SplitlessNodes {
  private readonly feed = new Feed<[]>();
  /** Announces that a kind of node is running which was not before. */
  readonly arrivals: Subscribable<[]> = this.feed;
  private readonly heardAt = new Map<SplitlessKind, number>();

  constructor(private readonly clock: Clock) {}

  /** Records that a node of this kind was running `ageMs` ago. */
  note(kind: SplitlessKind, ageMs: number = 0): void {
    const knownAgeMs = this.ageMs(kind);
    if (ageMs >= Math.min(knownAgeMs, REMEMBERED_MS)) return;
    this.heardAt.set(kind, this.clock.monotonicMs() - ageMs);
    if (knownAgeMs >= REMEMBERED_MS) this.feed.emit();
  }

  /** Returns the kinds that are running, each with the time since such a node was last heard from. */
  running(): [kind: SplitlessKind, ageMs: number][] {
    return [...this.heardAt.keys()]
      .map((kind): [SplitlessKind, number] => [kind, this.ageMs(kind)])
      .filter(([, ageMs]) => ageMs < REMEMBERED_MS);
  }

  private ageMs(kind: SplitlessKind): number {
    return this.clock.monotonicMs() - (this.heardAt.get(kind) ?? -Infinity);
  }
}
