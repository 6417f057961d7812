import type { Instance } from '#protocol';
import { ANY_PEER } from './node-contacts.js';
import type { InstanceRecord } from './record.js';

/**
 * Where a write came from: a client of this node or the node itself, a peer that speaks Eureka's replication,
 * another Muster node, or this node's own saved state. Only `local` writes are this node's to pass on.
 */
export type Origin = 'local' | 'eureka-peer' | 'cluster' | 'storage';

export interface Source {
  readonly origin: Origin;
  /** Who asked, for the log: a user name or an address. */
  readonly actor?: string;
  /** For a write from a Muster node, the node that took the sign of life that comes with it. */
  readonly heardBy?: string;
}

/** The other node that took the sign of life that comes with a write, if one did. */
export function heardBy(source: Source): string | undefined {
  return source.origin === 'eureka-peer' ? ANY_PEER : source.heardBy;
}

export type Cause =
  | 'register'
  | 'metadata'
  | 'override'
  | 'override-removal'
  | 'suspicion'
  | 'cancel'
  | 'expire'
  /** A record written elsewhere or earlier; compare `before` and `after` to see what it did. */
  | 'merge';

export interface Change extends Source {
  /** 1 for the first change of this run, and one more for each after it. */
  readonly revision: number;
  readonly cause: Cause;
  /** The record after the change. After `expire` it is the record that left, which is no tombstone. */
  readonly record: InstanceRecord;
  /** As listed before and after. Both are absent when only a tombstone arrived. */
  readonly before: Instance | undefined;
  readonly after: Instance | undefined;
}

/** The side of a `Feed` that listeners use. It offers no way to emit. */
export interface Subscribable<Args extends unknown[]> {
  /** Returns the function that ends the subscription. */
  subscribe(listener: (...args: Args) => void): () => void;
}

/**
 * Calls its listeners synchronously, in the order in which they subscribed. A listener must be quick, must not
 * throw and must not write to the registry.
 */
export class Feed<Args extends unknown[]> implements Subscribable<Args> {
  private listeners: readonly ((...args: Args) => void)[] = [];

  subscribe(listener: (...args: Args) => void): () => void {
    this.listeners = [...this.listeners, listener];
    return () => {
      this.listeners = this.listeners.filter((other) => other !== listener);
    };
  }

  emit(...args: Args): void {
    for (const listener of this.listeners) listener(...args);
  }
}

/** Numbers every change to the registry. Caches, watchers, peers, storage and metrics all follow it. */
export class ChangeLog {
  private readonly feed = new Feed<[Change]>();
  private latest = 0;

  get revision(): number {
    return this.latest;
  }

  subscribe(listener: (change: Change) => void): () => void {
    return this.feed.subscribe(listener);
  }

  append(
    cause: Cause,
    { origin, actor }: Source,
    record: InstanceRecord,
    before: Instance | undefined,
    after: Instance | undefined,
  ): void {
    this.feed.emit({ revision: ++this.latest, cause, origin, actor, record, before, after });
  }
}
