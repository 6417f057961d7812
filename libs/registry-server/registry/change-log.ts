import type { Instance } from '#protocol';
import { ANY_PEER } from './node-contacts.js';
import type { InstanceRecord } from './record.js';

/**
 * Where a write came from. `local` is a client of this node or the node itself, `eureka-peer` is a peer that uses
 * Eureka's replication protocol, `cluster` is another Muster node, and `storage` is this node's saved state.
 */
export type Origin = 'local' | 'eureka-peer' | 'cluster' | 'storage';

export interface Source {
  readonly origin: Origin;
  /** The user name or address of whoever asked for the write. It is shown in the log. */
  readonly actor?: string;
  /**
   * For a record that came straight from another Muster node, the id of that node, which is taken to receive the
   * instance's heartbeats. It is `ANY_PEER` for a record that was copied at start-up.
   */
  readonly heardBy?: string;
}

/**
 * Returns the id of the other node that heard from the instance directly, or `undefined` if the write did not come
 * through another node. Eureka peers have no ids, so `ANY_PEER` stands in for them.
 */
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
  /**
   * The application's split changed how the instance is listed. The record is the same as before, so there is nothing
   * to save or to send to other nodes.
   */
  | 'split'
  /** A record was merged in from another node or from saved state. Compare `before` and `after` to see its effect. */
  | 'merge';

export interface Change extends Source {
  /**
   * The number of the change: 1 for the first change since this process started, and one more for each later change.
   */
  readonly revision: number;
  readonly cause: Cause;
  /**
   * The instance's record after the change. When `cause` is `expire`, it is the last record that the instance had, and
   * still contains the instance.
   */
  readonly record: InstanceRecord;
  /** The record that this node had before the change, which may be that of a removed instance. */
  readonly previous: InstanceRecord | undefined;
  /**
   * The instance as clients saw it before the change. `after` is the same for afterwards. Each is `undefined` if the
   * instance was not registered at that time, so both are `undefined` when an instance that this node did not have is
   * cancelled.
   */
  readonly before: Instance | undefined;
  readonly after: Instance | undefined;
}

/** The side of a `Feed` that listeners use. It offers no way to emit. */
export interface Subscribable<Args extends unknown[]> {
  /** Returns the function that ends the subscription. */
  subscribe(listener: (...args: Args) => void): () => void;
}

/**
 * A minimal event emitter, which calls its listeners synchronously in the order in which they subscribed. Listeners
 * run in the middle of a write, so they must be quick, must not throw and must not write to the registry.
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

/**
 * Gives every change to the registry a number and announces it. Caches, watch streams, replication, storage and
 * metrics all keep up to date by subscribing here.
 */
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
    previous: InstanceRecord | undefined,
    before: Instance | undefined,
    after: Instance | undefined,
  ): void {
    this.feed.emit({ revision: ++this.latest, cause, origin, actor, record, previous, before, after });
  }
}
