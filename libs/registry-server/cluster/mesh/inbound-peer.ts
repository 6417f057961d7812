import type { Clock } from '#common';
import { RESPONSIVE_MS } from './peer.js';
import type { ReplicationTarget } from './relay.js';
import { type QueueRules, TaskQueue } from './task-queue.js';

const FORGOTTEN_AFTER_MS = 10_000;

/** A Muster node that calls this one, but is not on its list or cannot be called back. Its changes go out in replies. */
export class InboundPeer implements ReplicationTarget {
  readonly queue: TaskQueue;
  private calledAt = 0;

  constructor(
    readonly nodeId: string,
    private readonly clock: Clock,
    rules: QueueRules,
  ) {
    this.queue = new TaskQueue(clock, rules);
  }

  get responsive(): boolean {
    return this.clock.monotonicMs() - this.calledAt < RESPONSIVE_MS;
  }

  get gone(): boolean {
    return this.clock.monotonicMs() - this.calledAt > FORGOTTEN_AFTER_MS;
  }

  called(): void {
    this.calledAt = this.clock.monotonicMs();
  }

  offer(key: string, app: string, id: string, work: number): void {
    this.queue.add(key, app, id, work);
  }
}
