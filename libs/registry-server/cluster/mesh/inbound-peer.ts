import type { Clock } from '#common';
import { RESPONSIVE_MS } from './peer.js';
import type { ReplicationTarget } from './relay.js';
import { type QueueRules, TaskQueue } from './task-queue.js';

const FORGOTTEN_AFTER_MS = 10_000;

/**
 * A Muster node that calls this node, but that this node does not call, because it is not in the list of peers or
 * cannot be reached. This node's changes are sent to it in the replies to its calls.
 */
export class InboundPeer implements ReplicationTarget {
  readonly queue: TaskQueue;
  /** The number of the last record of a split that was sent to the node, or `Infinity` if it asks for none. */
  splitsSentUpTo: number = Infinity;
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
