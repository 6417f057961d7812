/*
 * A request for the registry's event stream may name the client's own instance, which is called claiming it. When a
 * stream with a claim breaks, the registry suspects a crash and lists the instance as DOWN unless a heartbeat
 * arrives soon. `Liveness` decides when a stream makes the claim, and sends those heartbeats.
 *
 * The latest stream is in one of these states. Each of the last three records whether that stream makes the claim.
 *
 *   closed      No stream is open or being opened. This is the initial state, and the state after any stream ends.
 *   connecting  The request has been made, and the node has not answered with a stream yet.
 *   open        The node has answered with a stream, which has not caught up with the registry yet.
 *   synced      The stream has caught up. It is replaced if its claim is missing or names an earlier id.
 *
 * What the registry may think of this instance outlasts a single stream, so it has two states of its own:
 *
 *   trusted     No broken stream is left to account for. This is the initial state.
 *   suspected   A stream with a claim has ended. A timer sends a heartbeat and returns to `trusted`, unless a new
 *               stream with a claim resumes on the same node first.
 */
import { type Observable, Subject } from 'rxjs';
import type { InstanceName, WatchHello } from '#protocol';
import type { OwnInstance } from '../registration/own-instance.js';
import type { Registrar } from '../registration/registrar.js';
import type { ServiceUrl } from '../transport/service-url.js';
import type { DirectHeartbeats } from './direct-heartbeats.js';
import { SilentStreamError } from './watch-stream.js';

/**
 * When an event stream that named this instance ends, the registry suspects a crash. A heartbeat is sent this long
 * afterwards, unless a new such stream has resumed on the same node by then.
 */
const RENEW_AFTER_MS = 750;

type StreamState =
  | { readonly kind: 'closed' }
  | { readonly kind: 'connecting' | 'open' | 'synced'; readonly hasClaim: boolean };

type Standing =
  { readonly kind: 'trusted' } | { readonly kind: 'suspected'; readonly renewTimer: NodeJS.Timeout };

/** Uses the stream to show the registry that this instance is alive. See the top of this file. */
export class Liveness {
  private readonly outdatedClaims = new Subject<void>();
  /**
   * Fires when the open event stream has to be replaced, because its request did not name this instance or named it
   * by an earlier id.
   */
  readonly claimOutdated$: Observable<void> = this.outdatedClaims.asObservable();
  private stream: StreamState = { kind: 'closed' };
  private standing: Standing = { kind: 'trusted' };
  /** The name under which the registry last accepted this instance. It is `undefined` before the first registration. */
  private registeredAs: InstanceName | undefined;
  /**
   * Whether events are known to get through promptly: a stream has sent its first message, and none has fallen silent
   * since. Until then no request for a stream names this instance, because a proxy that buffers a stream may also
   * pass on its end late, and the registry would take that for a crash.
   */
  private isDeliveryProven = false;

  constructor(
    private readonly own: Pick<OwnInstance, 'record'>,
    private readonly registrar: Pick<Registrar, 'registered$' | 'renewNow'>,
    private readonly heartbeats: Pick<DirectHeartbeats, 'sendTo' | 'sendEverywhere'>,
  ) {
    registrar.registered$.subscribe(({ app, id }) => {
      if (this.registeredAs?.id === id) return;
      this.registeredAs = { app, id };
      if (this.stream.kind === 'synced') this.outdatedClaims.next();
    });
  }

  /** The name of this instance's application. */
  get app(): string {
    return this.own.record.app;
  }

  /**
   * Is called before an event stream is requested. Returns the instance that the request is to name, if any, so that
   * the registry suspects a crash of that instance when the stream breaks.
   */
  onConnecting(): InstanceName | undefined {
    const claim = this.isDeliveryProven ? this.registeredAs : undefined;
    this.stream = { kind: 'connecting', hasClaim: claim !== undefined };
    return claim;
  }

  /** The node has answered the request with the headers of a stream. */
  onOpen(): void {
    this.stream = { kind: 'open', hasClaim: this.hasClaim };
  }

  /** The stream has sent `hello`, its first message. */
  onHello({ start }: WatchHello): void {
    this.isDeliveryProven = true;
    // Only the node that held the old stream can resume it. If another node has answered, the old node may not have
    // noticed the break yet, and it will need the timer's heartbeat once it does.
    if (this.hasClaim && start === 'resumed') this.becomeTrusted();
  }

  /** The stream has caught up with the registry. */
  onSynced(): void {
    const { hasClaim } = this;
    this.stream = { kind: 'synced', hasClaim };
    if (this.registeredAs && !hasClaim) this.outdatedClaims.next();
  }

  /** The stream, or the attempt to open it, has ended. */
  onEnded(error: unknown): void {
    const { stream } = this;
    const fellSilent = error instanceof SilentStreamError;
    this.stream = { kind: 'closed' };
    if (fellSilent) this.isDeliveryProven = false;
    if (stream.kind === 'closed' || !stream.hasClaim) return;
    if (fellSilent) this.renewEverywhere();
    // A node may know that the stream belongs to this instance if it answered the request, and also if the client
    // heard nothing because of a slow proxy.
    if (fellSilent || stream.kind !== 'connecting') this.becomeSuspected();
  }

  /**
   * Answers a node's request for a heartbeat. That node gets a heartbeat of its own besides the regular one,
   * because the regular one may go to another node that is frozen or cut off from it.
   */
  renewAt(server: ServiceUrl): void {
    this.registrar.renewNow();
    void this.heartbeats.sendTo(server);
  }

  /**
   * Sends a heartbeat to each node directly (at most ten), for when the node that serves this client's event stream
   * cannot tell the others that this instance is alive.
   */
  renewEverywhere(): void {
    void this.heartbeats.sendEverywhere();
  }

  /** Cancels the heartbeat that is scheduled after a broken stream, if there is one. */
  stop(): void {
    this.becomeTrusted();
  }

  private get hasClaim(): boolean {
    return this.stream.kind !== 'closed' && this.stream.hasClaim;
  }

  private becomeSuspected(): void {
    if (this.standing.kind === 'suspected') return;
    const renewTimer = setTimeout(() => {
      this.becomeTrusted();
      this.registrar.renewNow();
    }, RENEW_AFTER_MS);
    this.standing = { kind: 'suspected', renewTimer };
  }

  private becomeTrusted(): void {
    if (this.standing.kind === 'suspected') clearTimeout(this.standing.renewTimer);
    this.standing = { kind: 'trusted' };
  }
}
