import type { WatchEvent } from '../api/api-client.js';
import { ApiError } from '../api/api-error.js';
import type { Collection } from '../api/collection.js';
import { noRoom } from '../api/refusals.js';
import { after, jittered, pause } from '../api/timers.js';
import { ANY_VERSION, readWholeList } from '../api/whole-list.js';
import type { ApiSession, Member } from './api-session.js';
import type { ObjectStore } from './object-store.js';
import { SERVER } from './outages.js';

/** Calls of `readAgain` within this time share one list. */
const GATHER_MS = 25;
/** A watch that has lasted this long has worked, however it ends. */
const STEADY_MS = 1000;
/** Some proxies hold back a watch's headers until its first event, so one that is not refused in this time is open. */
const ASSUME_OPEN_MS = 2000;
const QUIET_RETRY_MS = 100;
/** A server that asks for a longer wait than this is shown as an outage at once. */
const MAX_QUIET_WAIT_MS = 2000;
/** How many watches in a row may end or expire at once before that counts as an outage. */
const MAX_SHORT_WATCHES = 5;

/** The reason with which a request is ended when another is to take its place. */
const REPLACED = new Error('Another request replaces this request.');

/**
 * Keeps a store equal to one collection: it lists the objects, and then watches from the list's version. A watch that
 * ends or breaks is resumed from the last version seen. A second failure in a row is an outage.
 *
 * A watch that is resumed after a break would replay every state that the objects had meanwhile. So its first change
 * is not applied, and the collection is listed again. A collection that has not changed costs no list.
 */
export class Follower<T> implements Member {
  /** When the latest list was asked for. It is `undefined` until that list's watch is open, and in an outage. */
  readAt: number | undefined;
  isInOutage: boolean = false;
  /** Whether it is in an outage for a reason of its own that may last: a missing right, or a limit. */
  isRefused: boolean = false;

  /** Whether the last watch broke, and nothing has shown since that no change was missed. */
  private mayHaveBacklog = false;
  /** The version to watch from, or `undefined` if a list must come first. */
  private version: string | undefined;
  /** The latest version seen, which outlasts an outage. A later list from the server's cache must not be older. */
  private oldestAccepted = ANY_VERSION;
  private listedAt: number | undefined;
  private listing: Promise<void> | undefined;
  private isListWanted = false;
  private isWatching = false;
  private failures = 0;
  private shortWatches = 0;
  /** Whether the last watch failed just after it had opened. The next one must then last before it ends an outage. */
  private isUnsteady = false;
  private request: AbortController | undefined;
  private readonly life = new AbortController();

  /**
   * `onReadAt` is called when `readAt` or `isRefused` may have changed. With `mayUseCache`, a list may be a little out of
   * date.
   */
  constructor(
    private readonly session: ApiSession,
    private readonly collection: Collection,
    private readonly store: ObjectStore<T>,
    private readonly onReadAt: () => void,
    private readonly mayUseCache: boolean = false,
  ) {}

  /** The latest version that has been seen, as a number, or 0. */
  get latestVersion(): number {
    return Number(this.version) || 0;
  }

  start(): void {
    this.session.outages.expect(this);
    this.session.add(this, this.run());
  }

  /** Asks for a new list. The watch goes on until it is that list's turn. */
  readAgain(): void {
    this.isListWanted = true;
    if (this.isWatching) this.queueList(GATHER_MS);
  }

  reconnect(): void {
    this.request?.abort(REPLACED);
  }

  startOver(): void {
    this.version = undefined;
    this.oldestAccepted = ANY_VERSION;
    this.reconnect();
  }

  stop(): void {
    this.life.abort();
    this.request?.abort();
    this.session.outages.clear(this);
  }

  private get retryGroup(): string {
    return this.collection.description;
  }

  private async run(): Promise<void> {
    while (!this.life.signal.aborted) {
      try {
        if (this.version === undefined) this.queueList(0);
        await this.listing?.finally(() => {
          this.listing = undefined;
        });
        await this.watch();
        if (this.shortWatches > 0) await this.recoverFromShortWatch();
      } catch (error) {
        if (error !== REPLACED && !this.life.signal.aborted) await this.recover(ApiError.from(error));
      }
    }
  }

  /** Returns the signal of a new request, which takes the place of the current one. Throws after `stop`. */
  private beginRequest(): AbortSignal {
    this.life.signal.throwIfAborted();
    this.request?.abort(REPLACED);
    this.request = new AbortController();
    return this.request.signal;
  }

  private queueList(delayMs: number): void {
    if (this.listing) return;
    const { session } = this;
    const gathered = delayMs > 0 ? pause(session.clock, delayMs, this.life.signal) : Promise.resolve();
    this.listing = gathered.then(() => session.listsOf(this.collection.resource).run(() => this.list()));
    // `run` handles a failure, but it may still be waiting for the watch to end.
    this.listing.catch(() => undefined);
  }

  private async list(): Promise<void> {
    this.version = undefined;
    this.isListWanted = false;
    const signal = this.beginRequest();
    const askedAt = this.session.clock.monotonicMs();
    const list = await readWholeList(this.session.client, {
      collection: this.collection,
      notOlderThan: this.mayUseCache ? this.oldestAccepted : undefined,
      reduce: (object) => this.store.reduce(object),
      maxBytes: this.store.share.maxBytes,
      signal,
    });
    signal.throwIfAborted();
    if (!this.store.replace(list.items)) throw noRoom(this.collection, this.store.share.maxBytes);
    this.reach(list.version);
    this.listedAt = askedAt;
    this.mayHaveBacklog = false;
  }

  /** Resolves when the server has ended the watch. Only a limited number of watches are being opened at a time. */
  private async watch(): Promise<void> {
    const leaveGate = await new Promise<() => void>((enter) => {
      void this.session.openingWatches.run(() => new Promise<void>(enter));
    });
    await this.watchNow(leaveGate).finally(leaveGate);
  }

  private async watchNow(leaveGate: () => void): Promise<void> {
    const { client, clock } = this.session;
    if (this.version === undefined || this.listing) throw REPLACED;
    const signal = this.beginRequest();
    const startedAt = clock.monotonicMs();
    let isOpen = false;
    let hasChanges = false;
    const follow = (): void => {
      leaveGate();
      if (!signal.aborted && !this.isWatching) this.beginFollowing();
    };
    let cancelTimer = after(clock, ASSUME_OPEN_MS, follow);
    const opened = (): void => {
      isOpen = true;
      cancelTimer();
      leaveGate();
      if (this.isInOutage && this.isUnsteady) cancelTimer = after(clock, STEADY_MS, follow);
      else follow();
    };
    const received = (event: WatchEvent): void => {
      hasChanges ||= event.version !== this.version;
      this.apply(event);
    };
    try {
      await client.watch(this.collection, this.version, { opened, received }, signal);
    } catch (error) {
      this.mayHaveBacklog = true;
      throw error;
    } finally {
      cancelTimer();
      const hasWorked = hasChanges || (isOpen && clock.monotonicMs() - startedAt >= STEADY_MS);
      this.isWatching = false;
      this.isUnsteady = isOpen && !hasWorked && !signal.aborted;
      if (hasWorked) this.forgetFailures();
      else if (!signal.aborted) this.shortWatches++;
    }
  }

  private apply({ type, object, version }: WatchEvent): void {
    if (type === 'BOOKMARK') this.mayHaveBacklog = false;
    else if (this.mayHaveBacklog) {
      this.fallBehind();
      throw REPLACED;
    } else if (type === 'DELETED') this.store.remove(object);
    else if (!this.store.put(object)) throw noRoom(this.collection, this.store.share.maxBytes);
    if (version !== undefined && this.version !== undefined) this.reach(version);
  }

  /** Records that the store is known to be out of date until the next list. */
  private fallBehind(): void {
    this.version = undefined;
    this.readAt = undefined;
    this.onReadAt();
  }

  private reach(version: string): void {
    this.version = version;
    this.oldestAccepted = version;
  }

  private forgetFailures(): void {
    this.failures = 0;
    this.shortWatches = 0;
  }

  private beginFollowing(): void {
    this.isWatching = true;
    if (this.isInOutage) {
      this.isInOutage = false;
      this.isRefused = false;
      this.forgetFailures();
      this.session.retries.release(this.retryGroup);
    }
    this.session.outages.clear(this);
    if (this.readAt !== this.listedAt) {
      this.readAt = this.listedAt;
      this.onReadAt();
    }
    if (this.isListWanted) this.queueList(GATHER_MS);
  }

  private async recoverFromShortWatch(): Promise<void> {
    if (this.shortWatches <= MAX_SHORT_WATCHES && !this.isInOutage)
      return pause(this.session.clock, jittered(QUIET_RETRY_MS * this.shortWatches), this.life.signal);
    const message = `Each watch of ${this.collection.description} ends at once. Check that any proxy in front of the API server lets long requests pass.`;
    return this.waitOutOutage(new ApiError('failing', message));
  }

  private async recover(failure: ApiError): Promise<void> {
    const { session } = this;
    if (failure.isExpired && this.version !== undefined) {
      this.fallBehind();
      return this.recoverFromShortWatch();
    }
    if (failure.affectsAll) session.onFailure();
    if (!failure.isResumable) this.version = undefined;
    this.failures++;
    const isQuiet = this.failures === 1 && !this.isInOutage;
    if (!isQuiet || failure.retryAfterMs > MAX_QUIET_WAIT_MS) return this.waitOutOutage(failure);
    return pause(session.clock, failure.retryAfterMs + jittered(QUIET_RETRY_MS), this.life.signal);
  }

  private async waitOutOutage(failure: ApiError): Promise<void> {
    const { session, collection } = this;
    const isNew = !this.isInOutage;
    this.isInOutage = true;
    this.isRefused = failure.kind === 'forbidden' || failure.kind === 'over-limit';
    this.readAt = undefined;
    // Every other failure is usually shared by all Services of a namespace.
    const objects = failure.kind === 'over-limit' ? collection.ownDescription : collection.description;
    session.outages.report(this, failure, failure.affectsAll ? SERVER : `the ${objects}`);
    if (isNew) session.onFailure();
    this.onReadAt();
    if (failure.retryAfterMs > 0) await pause(session.clock, failure.retryAfterMs, this.life.signal);
    await session.retries.wait(this.retryGroup, this.life.signal);
  }
}
