import { Injectable } from '@nestjs/common';
import { type InstanceName, keyOf } from '#protocol';
import { type AppGroup, AppGroups } from '../registry/app-groups.js';

/**
 * The instances that have an event stream open to this node. Each stream is represented by the function that
 * asks the instance, over that stream, to send a heartbeat. A key is an application and an id, joined by
 * `keyOf`.
 */
@Injectable()
export class ConnectedInstances {
  private readonly streams = new Map<string, Set<() => void>>();
  private readonly counts = new Map<AppGroup, number>();

  constructor(private readonly groups: AppGroups) {}

  get size(): number {
    return this.streams.size;
  }

  has(key: string): boolean {
    return this.streams.has(key);
  }

  /** Returns how many instances of the group's applications have an event stream open to this node. */
  countIn(group: AppGroup): number {
    return this.counts.get(group) ?? 0;
  }

  addStream({ app, id }: InstanceName, askToRenew: () => void): void {
    const key = keyOf(app, id);
    const streams = this.streams.get(key) ?? new Set();
    if (streams.size === 0) this.count({ app, id }, 1);
    this.streams.set(key, streams.add(askToRenew));
  }

  /** Forgets a stream, and returns true if it was the instance's last. */
  removeStream({ app, id }: InstanceName, askToRenew: () => void): boolean {
    const key = keyOf(app, id);
    const streams = this.streams.get(key);
    if (!streams?.delete(askToRenew) || streams.size > 0) return false;
    this.streams.delete(key);
    this.count({ app, id }, -1);
    return true;
  }

  /** Asks the instance for a heartbeat over each of its streams. Does nothing if the instance has none. */
  askToRenew(key: string): void {
    for (const ask of this.streams.get(key) ?? []) ask();
  }

  private count(name: InstanceName, change: 1 | -1): void {
    const group = this.groups.of(name);
    this.counts.set(group, this.countIn(group) + change);
  }
}
