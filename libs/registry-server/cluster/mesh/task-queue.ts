import type { Clock } from '#common';

/** What is owed to a peer for one id, as bits. The values are read from the registry when they are sent. */
export const Work = {
  // For a Muster node.
  record: 1,
  lease: 2,
  askForRecord: 4,
  askForLease: 8,
  report: 256,
  stream: 512,
  // For an Eureka node.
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
  /** When the first and the latest of the coalesced pieces of work were queued. */
  firstAt: number;
  latestAt: number;
}

export interface QueueRules {
  readonly maxElementsInPeerReplicationPool: number;
  readonly maxTimeForReplication: number;
}

/**
 * One task per id, so a chatty client takes one place. Writes go ahead of renewals and push them out of a full
 * queue. An id is never in two batches at once, so its changes cannot overtake each other.
 */
export class TaskQueue {
  /** Tasks given up since the start: for lack of room, for their age, or because the peer refused them. */
  dropped: number = 0;
  private writes = new Map<string, Task>();
  private readonly renewals = new Map<string, Task>();
  private readonly underWay = new Map<string, Task>();
  private nextExpiryAt = 0;

  constructor(
    private readonly clock: Clock,
    private readonly rules: QueueRules,
  ) {}

  /** Tasks that wait, not counting those under way. */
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

  /** The age of the oldest write that is waiting or under way. */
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

  /** Hands out tasks, oldest writes first, until `accept` says that the batch is full. Each must be settled. */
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

  /** Returns tasks to the queue, writes to its front, joined with what was queued for the same ids since. */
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

  /** Drops the tasks that have waited too long. It looks once a second, however often it is called. */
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

  /** Something is dropped either way: false when it is the new work. */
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
