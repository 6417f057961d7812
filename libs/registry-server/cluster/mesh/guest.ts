import type { Clock } from '#discovery-client/time/clock';
import { PROMPT_MS } from './peer.js';
import type { Neighbour } from './relay.js';
import { type QueueRules, TaskQueue } from './task-queue.js';

const FORGOTTEN_AFTER_MS = 10_000;

/** A Muster node that calls this one, but is not on its list or cannot be called back. Its news goes out in replies. */
export class Guest implements Neighbour {
  readonly queue: TaskQueue;
  private calledAt = 0;

  constructor(
    readonly nodeId: string,
    private readonly clock: Clock,
    rules: QueueRules,
  ) {
    this.queue = new TaskQueue(clock, rules);
  }

  get prompt(): boolean {
    return this.clock.monotonicMs() - this.calledAt < PROMPT_MS;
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
