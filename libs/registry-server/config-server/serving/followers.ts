import { type Clock, Slicer } from '#common';
import { CONFIG_EVENT, CONFIG_PING_MS, type ConfigQuery } from '#protocol';
import type { ConfigRepository } from '../answers/config-repository.js';
import { applicationOf, FairQueue } from '../answers/fair-queue.js';

/** Each told follower asks for its configuration again, so this many are told at a time: 5,000 in 0.9 s. */
export const BATCH_SIZE = 110;
export const BATCH_INTERVAL_MS = 20;
/** This many queries are answered again at one time, so that one which is slow to read does not hold up the others. */
const CHECKS_AT_ONCE = 4;
const PING = 'event: ping\ndata: {}\n\n';

/** The members of Node's `ServerResponse` through which a follower's events are written. */
export interface EventSink {
  readonly writableLength: number;
  write(text: string): boolean;
  end(): unknown;
  destroy(): unknown;
  on(event: 'close', listener: () => void): unknown;
}

interface Follower {
  readonly sink: EventSink;
  readonly group: Group;
  /** Whether the follower's login may read an answer that is made of these files. */
  readonly mayRead: (paths: readonly string[]) => boolean;
  /** The `revision` at which its first digest was asked for. An answer from before that is not news to it. */
  readonly since: number;
  /** The last digest that it was sent. */
  told: string;
}

/** The followers of one query. */
interface Group {
  readonly key: string;
  readonly query: ConfigQuery;
  readonly followers: Set<Follower>;
  /** What the last check found. It is `undefined` before the first. */
  latest?:
    { readonly digest: string; readonly paths: readonly string[]; readonly revision: number } | 'failed';
  isBeingChecked: boolean;
}

/**
 * The streams of the clients that follow their configuration. When a source changes, each distinct query is answered
 * once, and the followers whose digest differs are told in paced batches. A follower whose answer fails, or is no
 * longer one that its login may read, hears nothing, and so keeps the values that it has.
 */
export class Followers {
  private readonly all = new Set<Follower>();
  private readonly groups = new Map<string, Group>();
  private readonly toCheck = new FairQueue<Group>();
  private readonly toTell = new Set<Follower>();
  private readonly closing = new AbortController();
  private readonly slicer: Slicer;
  private changes = 0;
  private checkers = 0;
  /** How many followers have been told in the current `BATCH_INTERVAL_MS`. */
  private toldInBatch = 0;
  private isPinging = false;

  constructor(
    private readonly repository: Pick<ConfigRepository, 'changes' | 'environment'>,
    private readonly clock: Clock,
    private readonly limit: number,
  ) {
    this.slicer = new Slicer(clock);
    repository.changes.subscribe(() => {
      this.changes++;
      for (const group of this.groups.values()) this.check(group);
    });
  }

  get size(): number {
    return this.all.size;
  }

  /** Counts the changes to the sources. Read it before asking for the digest that is passed to `add`. */
  get revision(): number {
    return this.changes;
  }

  /** Says why no further stream may open now, or is `undefined` if one may. */
  get refusal(): string | undefined {
    if (this.closing.signal.aborted) return 'This node is stopping.';
    return this.size < this.limit
      ? undefined
      : 'This node has its limit of followers (muster.watch.max-watchers).';
  }

  /** Sends `first.digest` at once, and every later digest of the query until the sink closes. */
  add(
    sink: EventSink,
    query: ConfigQuery,
    mayRead: Follower['mayRead'],
    first: { digest: string; revision: number },
  ): void {
    const key = JSON.stringify([query.name, query.profiles, query.label]);
    const group = this.groups.get(key) ?? { key, query, followers: new Set(), isBeingChecked: false };
    const follower = { sink, group, mayRead, since: first.revision, told: first.digest };
    this.groups.set(key, group);
    group.followers.add(follower);
    this.all.add(follower);
    sink.on('close', () => this.remove(follower));
    this.write(follower, eventOf(first.digest));
    // A source that changed while the first digest was computed may have made it out of date already.
    if (first.revision !== this.changes) this.check(group);
    if (!this.isPinging) void this.keepPinging();
  }

  /** Ends all streams. One with unsent data is cut, so that a client which does not read cannot delay a shutdown. */
  close(): void {
    this.closing.abort();
    for (const follower of this.all) {
      this.remove(follower);
      if (follower.sink.writableLength > 0) follower.sink.destroy();
      else follower.sink.end();
    }
  }

  private remove(follower: Follower): void {
    if (!this.all.delete(follower)) return;
    const { group } = follower;
    this.toTell.delete(follower);
    group.followers.delete(follower);
    if (group.followers.size > 0) return;
    this.groups.delete(group.key);
    this.toCheck.delete(applicationOf(group.query), group);
  }

  private check(group: Group): void {
    this.toCheck.add(applicationOf(group.query), group);
    if (this.checkers < CHECKS_AT_ONCE) void this.keepChecking();
  }

  private async keepChecking(): Promise<void> {
    this.checkers++;
    for (;;) {
      // Each query waits for a turn of the event loop, so that heartbeats are answered in between.
      await this.slicer.turn();
      const group = this.nextToCheck();
      if (!group) break;
      const { revision } = this;
      group.isBeingChecked = true;
      group.latest = await this.repository.environment(group.query, { mayBeStale: true }).then(
        ({ digest, paths }) => ({ digest, paths, revision }),
        () => 'failed' as const,
      );
      group.isBeingChecked = false;
      for (const follower of group.followers) this.toTell.add(follower);
      this.tell();
    }
    this.checkers--;
  }

  /** A group that is being checked is left to its checker, so that an older answer cannot overtake a newer one. */
  private nextToCheck(): Group | undefined {
    return this.toCheck.take(
      () => true,
      (group) => !group.isBeingChecked,
    );
  }

  /** Tells as many of the waiting followers as the current batch has room for. */
  private tell(): void {
    for (const follower of this.toTell) {
      if (this.toldInBatch === BATCH_SIZE) return;
      this.toTell.delete(follower);
      const { latest } = follower.group;
      if (typeof latest !== 'object' || latest.revision < follower.since) continue;
      if (latest.digest === follower.told || !follower.mayRead(latest.paths)) continue;
      follower.told = latest.digest;
      this.write(follower, eventOf(latest.digest));
      if (this.toldInBatch++ === 0) void this.endBatch();
    }
  }

  private async endBatch(): Promise<void> {
    await this.pause(BATCH_INTERVAL_MS);
    this.toldInBatch = 0;
    this.tell();
  }

  private async keepPinging(): Promise<void> {
    this.isPinging = true;
    while (this.size > 0) {
      await this.pause(CONFIG_PING_MS);
      await this.slicer.forEach(this.all, (follower) => this.write(follower, PING));
      // A read may fail for a passing reason, and then no change of a source says that it works again.
      for (const group of this.groups.values()) if (group.latest === 'failed') this.check(group);
    }
    this.isPinging = false;
  }

  /** Waits for `ms`, or until `close` is called. */
  private pause(ms: number): Promise<void> {
    return this.clock.sleep(ms, { signal: this.closing.signal }).catch(() => undefined);
  }

  /** Events are tiny, so a full buffer means that the client has long stopped reading, and it is cut off. */
  private write(follower: Follower, event: string): void {
    if (follower.sink.write(event)) return;
    this.remove(follower);
    follower.sink.destroy();
  }
}

function eventOf(digest: string): string {
  return `event: ${CONFIG_EVENT}\ndata: ${JSON.stringify({ digest })}\n\n`;
}
