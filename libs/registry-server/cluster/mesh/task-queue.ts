import type { Clock } from '#common';

/**
 * The kinds of work that can be queued for a peer about one instance, as bit flags. A task holds no data: the
 * instance's current state is read from the registry when the task is sent.
 */
export const Work = {
  // These kinds of work are sent to Muster nodes.
  record: 1,
  lease: 2,
  askForRecord: 4,
  askForLease: 8,
  report: 256,
  stream: 512,
  // These kinds of work are sent to Java Eureka nodes.
  cancel: 16,
  register: 32,
  override: 64,
  heartbeat: 128,
} as const;

export const EUREKA_WORK: number = Work.cancel | Work.register | Work.override | Work.heartbeat;
const RENEWAL_WORK = Work.lease | Work.askForLease | Work.heartbeat | Work.stream;

export interface Task {
  readonly key: string;
  readonly app: string;
  readonly id: string;
  work: number;
  /**
   * The monotonic time at which the first piece of work in this task was queued. `latestAt` is the time of the latest
   * piece.
   */
  firstAt: number;
  latestAt: number;
}

export interface QueueRules {
  readonly maxElementsInPeerReplicationPool: number;
  readonly maxTimeForReplication: number;
}

/**
 * The work that waits to be sent to one peer. All work for an instance is combined into one task, so a client that
 * sends many requests takes only one place. Writes are sent before heartbeats, and push heartbeats out of a full
 * queue. An instance is never in two batches in flight at once, so its changes cannot overtake each other.
 */
export class TaskQueue {
  /**
   * The number of tasks dropped since start-up, because the queue was full, they waited too long, or the peer rejected
   * them.
   */
  dropped: number = 0;
  private writes = new Map<string, Task>();
  private readonly renewals = new Map<string, Task>();
  private readonly underWay = new Map<string, Task>();
  private nextExpiryAt = 0;

  constructor(
    private readonly clock: Clock,
    private readonly rules: QueueRules,
  ) {}

  /** The number of waiting tasks, not counting those in flight. */
  get size(): number {
    return this.writes.size + this.renewals.size;
  }

  get writeCount(): number {
    return this.writes.size;
  }

  get room(): number {
    return this.rules.maxElementsInPeerReplicationPool - this.size;
  }

  get idle(): boolean {
    return this.size + this.underWay.size === 0;
  }

  /** The age of the oldest write that is waiting or in flight, or 0 if there is none. */
  get lagMs(): number {
    const now = this.clock.monotonicMs();
    let oldest = now;
    for (const tasks of [this.underWay, this.writes]) {
      for (const task of tasks.values()) if (isWrite(task.work)) oldest = Math.min(oldest, task.firstAt);
    }
    return now - oldest;
  }

  add(key: string, app: string, id: string, work: number): void {
    const now = this.clock.monotonicMs();
    const task = this.writes.get(key) ?? this.renewals.get(key);
    if (!task) {
      if (this.room <= 0 && !this.makeRoom(work)) return;
      const lane = isWrite(work) ? this.writes : this.renewals;
      lane.set(key, { key, app, id, work, firstAt: now, latestAt: now });
      return;
    }
    if (isWrite(work) && this.renewals.delete(key)) {
      task.firstAt = now;
      this.writes.set(key, task);
    }
    task.work |= work;
    task.latestAt = now;
  }

  /**
   * Takes tasks for a batch, oldest writes first, until there are `limit` of them or `accept` returns false. The
   * caller must later pass each task to `finish`, `giveUp` or `putBack`.
   */
  take(limit: number, accept: (task: Task) => boolean): Task[] {
    const taken: Task[] = [];
    for (const lane of [this.writes, this.renewals]) {
      for (const task of lane.values()) {
        if (this.underWay.has(task.key)) continue;
        lane.delete(task.key);
        this.underWay.set(task.key, task);
        taken.push(task);
        if (!accept(task) || taken.length >= limit) return taken;
      }
    }
    return taken;
  }

  finish(tasks: readonly Task[]): void {
    for (const { key } of tasks) this.underWay.delete(key);
  }

  giveUp(tasks: readonly Task[]): void {
    this.finish(tasks);
    this.dropped += tasks.length;
  }

  /**
   * Puts undelivered tasks back, with the writes at the front of the queue. Each is combined with any work that was
   * queued for the same instance in the meantime.
   */
  putBack(tasks: readonly Task[]): void {
    this.finish(tasks);
    const front = new Map<string, Task>();
    for (const task of tasks) {
      const later = this.writes.get(task.key) ?? this.renewals.get(task.key);
      if (later) {
        task.work |= later.work;
        task.latestAt = later.latestAt;
        this.writes.delete(task.key);
        this.renewals.delete(task.key);
      }
      (isWrite(task.work) ? front : this.renewals).set(task.key, task);
    }
    if (front.size > 0) this.writes = new Map([...front, ...this.writes]);
    while (this.room < 0) this.makeRoom(Work.record);
  }

  /**
   * Drops the waiting tasks whose latest work was queued more than `maxTimeForReplication` ago. It scans the queue at
   * most once a second, however often it is called.
   */
  expire(): void {
    const now = this.clock.monotonicMs();
    if (now < this.nextExpiryAt) return;
    this.nextExpiryAt = now + 1000;
    for (const lane of [this.writes, this.renewals]) {
      for (const { key, latestAt } of lane.values()) {
        if (now - latestAt > this.rules.maxTimeForReplication && lane.delete(key)) this.dropped++;
      }
    }
  }

  clear(): void {
    this.writes.clear();
    this.renewals.clear();
  }

  /**
   * Makes room in a full queue for a write, by dropping the oldest heartbeat or else the oldest write. Returns false
   * if `work` is not a write, in which case the new work is what gets dropped.
   */
  private makeRoom(work: number): boolean {
    this.dropped++;
    if (!isWrite(work)) return false;
    const lane = this.renewals.size > 0 ? this.renewals : this.writes;
    return lane.delete(lane.keys().next().value ?? '');
  }
}

export function isWrite(work: number): boolean {
  return (work & ~RENEWAL_WORK) !== 0;
}
