/*
 * The client's copy of the registry is updated either by the registry's event stream or by polls. `ListSource`
 * switches between the two, and is always in one of these states:
 *
 *   starting     The initial state. The first poll, and the polls that follow it, update the copy until a stream
 *                takes over. A client of a registry that offers no stream stays in this state.
 *   waiting      No stream is open. A timer limits how long the client waits for one.
 *   catching-up  The stream that the client waited for has begun, and is sending what the copy lacks.
 *   streaming    The stream updates the copy, and the poller is stopped.
 *   polling      The client has given up waiting, and the poller updates the copy until a stream catches up.
 *   stopped      The app is closing.
 *
 *   starting, catching-up, streaming -> waiting      when a stream, or an attempt to open one, ends
 *   starting                         -> waiting      when a client that follows only some services starts
 *   waiting                          -> catching-up  when a stream sends its first message
 *   waiting                          -> polling      when the timer fires, or sooner if no node gives a stream
 *   any state but stopped            -> streaming    when a stream has caught up with the registry
 */
import { firstValueFrom, type Observable, Subject } from 'rxjs';
import { type Log, messageOf, timerDelay } from '#common';
import { printable, type WatchMessage } from '#protocol';
import type { FirstFetch } from '../discovery/discovery.js';
import { FETCHING, type RegistryPoller } from '../discovery/registry-poller.js';
import type { OutageLog } from '../transport/outage-log.js';
import { RegistryError } from '../transport/registry-error.js';
import type { ServiceUrl } from '../transport/service-url.js';
import { offersStream, type StreamOffers } from '../transport/stream-offers.js';
import type { ServiceFilter } from './service-filter.js';
import type { StreamCopy } from './stream-copy.js';
import { SilentStreamError } from './watch-stream.js';

/** Polling starts when no new event stream has sent its first message this long after the previous one ended. */
const POLL_AFTER_MS = 3000;

type State =
  | { readonly kind: 'starting' | 'catching-up' | 'streaming' | 'stopped' }
  | { readonly kind: 'waiting'; readonly pollTimer: NodeJS.Timeout }
  /** `hasWarned` says whether the log already explains why the client is polling. */
  | { readonly kind: 'polling'; readonly hasWarned: boolean };

/** Why a stream has to be opened now: there is none yet at start-up, or the open one carries too few services. */
export type StreamNeed = 'start-up' | 'more-services';

export interface ListSourceParts {
  readonly poller: Pick<RegistryPoller, 'start' | 'stop' | 'answers$'>;
  readonly copy: StreamCopy;
  readonly offers: StreamOffers;
  /** The services to follow. It is `undefined` when the client follows the whole registry. */
  readonly filter: ServiceFilter | undefined;
  /** How long the app's start-up waits for the first copy of the registry. */
  readonly startupWaitMs: number;
  readonly outages: OutageLog;
  readonly log: Log;
}

/** Decides whether the stream or the poller updates the local copy of the registry. See the top of this file. */
export class ListSource implements FirstFetch {
  private readonly needs = new Subject<StreamNeed>();
  /** Fires when this class needs a stream to be opened. It opens no connection itself. */
  readonly streamNeeded$: Observable<StreamNeed> = this.needs.asObservable();
  /** Fires when a stream has caught up, or the poll that replaces it has ended. The value is the error, if any. */
  private readonly outcomes = new Subject<Error | undefined>();
  private state: State = { kind: 'starting' };

  constructor(private readonly parts: ListSourceParts) {
    const { poller, copy, offers, filter } = parts;
    poller.answers$.subscribe((head) => {
      copy.notePoll(head.server.href);
      if (!offersStream(head)) offers.expectPolling();
    });
    filter?.widened$.subscribe(() => {
      // A stream that resumed where the last one stopped would send only changes, and never the existing instances of
      // the added services.
      copy.forgetPosition();
      this.needs.next('more-services');
    });
  }

  /** The services to ask the stream for, or `undefined` for all of them. */
  get services(): string[] | undefined {
    return this.parts.filter?.followed;
  }

  /** The id of the event after which the next stream can resume, or `undefined` if it must send a whole snapshot. */
  get position(): string | undefined {
    return this.parts.copy.position;
  }

  /**
   * Fetches the first copy of the registry, and resolves with the error if that fails. A client that follows the
   * whole registry polls first, and learns from the answer whether there is a stream. A client that follows only
   * some services tries the stream first, because a poll would download all the others too.
   */
  start(): Promise<Error | undefined> {
    const { poller, offers, filter, startupWaitMs } = this.parts;
    offers.expectStream();
    if (!filter) return poller.start();
    // The stream gets half of the wait at start-up, which leaves the other half for a poll.
    if (this.state.kind !== 'polling') this.pollAfter(timerDelay(startupWaitMs / 2) || POLL_AFTER_MS);
    this.needs.next('start-up');
    return firstValueFrom(this.outcomes);
  }

  /** Writes a stream's messages to the local copy, and resolves when lookups can see them. */
  apply(server: ServiceUrl, messages: readonly WatchMessage[]): Promise<void> {
    return this.parts.copy.take(server.href, messages, () => this.switchToStream());
  }

  /** A stream has sent `hello`, its first message, so the client waits for its snapshot instead of starting to poll. */
  onHello(): void {
    if (this.state.kind === 'waiting') this.enter({ kind: 'catching-up' });
  }

  /** A stream has caught up with the registry, and the local copy holds everything that it sent. */
  onSynced(): void {
    this.outcomes.next(undefined);
  }

  /** A stream, or one attempt to open a stream, has ended. */
  onEnded(): void {
    const { kind } = this.state;
    if (kind === 'starting' || kind === 'catching-up' || kind === 'streaming') this.pollAfter(POLL_AFTER_MS);
  }

  /**
   * Is called when no node gave an event stream. The client polls until a later stream catches up. It warns once,
   * unless the registry is simply unreachable or has never offered a stream.
   */
  onUnavailable(error: unknown): void {
    this.switchToPolling();
    if (this.state.kind !== 'polling' || this.state.hasWarned || !this.deservesWarning(error)) return;
    this.enter({ kind: 'polling', hasWarned: true });
    this.parts.log.warn(`Polling until the registry's stream can be used: ${printable(messageOf(error))}`);
  }

  /** Cancels the fallback to polling. A `start` that is still waiting for a stream resolves with an error. */
  stop(): void {
    this.enter({ kind: 'stopped' });
    this.outcomes.next(new Error('The app is closing'));
  }

  /** The poller already reports an unreachable registry, and it is normal for a registry to offer no stream. */
  private deservesWarning(error: unknown): boolean {
    const isUnreachable =
      error instanceof RegistryError && error.kind === 'unreachable' && !(error instanceof SilentStreamError);
    return Boolean(error) && !isUnreachable && this.parts.offers.wasOffered;
  }

  private pollAfter(delayMs: number): void {
    const pollTimer = setTimeout(() => this.switchToPolling(), delayMs).unref();
    this.enter({ kind: 'waiting', pollTimer });
  }

  /**
   * Starts to poll at once, and stops sending `NOT_POLLING_HEADER`. The registry therefore counts this client as one
   * that sees changes late, and tells stopping instances to keep serving for their whole drain period.
   */
  private switchToPolling(): void {
    if (this.state.kind === 'polling') return;
    const { poller, offers } = this.parts;
    this.enter({ kind: 'polling', hasWarned: false });
    offers.expectPolling();
    void poller.start().then((error) => this.outcomes.next(error));
  }

  /** Runs just before a stream first writes to the copy, so that no poll can overwrite the stream's newer data. */
  private switchToStream(): void {
    const { poller, outages, log } = this.parts;
    const hadWarned = this.state.kind === 'polling' && this.state.hasWarned;
    poller.stop();
    this.enter({ kind: 'streaming' });
    outages.report(FETCHING, undefined);
    if (hadWarned) log.log("Following the registry's stream again.");
  }

  /** Every change of state goes through here, so that a timer never outlives the state that owns it. */
  private enter(next: State): void {
    if (this.state.kind === 'waiting') clearTimeout(this.state.pollTimer);
    this.state = next;
  }
}
