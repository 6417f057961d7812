import type { Configuration } from '#config';
import { printable, type InstanceName, type WatchHello, type WatchMessage } from '#protocol';
import type { DiscoveryClient } from '../discovery/discovery-client.js';
import type { Discovery } from '../discovery/discovery.js';
import type { LocalRegistry } from '../discovery/local-registry.js';
import { FETCHING, type RegistryPoller } from '../discovery/registry-poller.js';
import { type Clock, type Log, messageOf, timerDelay } from '#common';
import type { OwnInstance } from '../registration/own-instance.js';
import type { Registrar } from '../registration/registrar.js';
import type { ClientSettings } from '../settings/client-settings.js';
import { LifecycleSettings, PushSettings } from '../settings/lifecycle-settings.js';
import { HttpTransport } from '../transport/http-transport.js';
import type { OutageLog } from '../transport/outage-log.js';
import type { RegistryConnection } from '../transport/registry-connection.js';
import { RegistryError } from '../transport/registry-error.js';
import type { ServiceUrl } from '../transport/service-url.js';
import { DirectHeartbeats } from './direct-heartbeats.js';
import { FilteredDiscoveryClient } from './filtered-discovery-client.js';
import { StreamCopy } from './stream-copy.js';
import { StreamSupervisor, type StreamListener } from './stream-supervisor.js';
import { SilentStreamError, type WatchOptions } from './watch-stream.js';
import { offersStream } from '../transport/stream-offers.js';

/** Without a new stream so long after a break, a heartbeat must say that this instance lives. */
const RENEW_AFTER_MS = 750;
const POLL_AFTER_MS = 3000;

/** The client's other parts. What is switched off is absent. */
export interface PushParts {
  readonly configuration: Configuration;
  readonly settings: ClientSettings;
  readonly own: OwnInstance;
  readonly local: LocalRegistry;
  readonly client: DiscoveryClient;
  readonly connection: RegistryConnection | undefined;
  readonly discovery: Discovery | undefined;
  readonly registrar: Registrar | undefined;
  readonly outages: OutageLog;
  readonly log: Log;
}

/** Decides when the stream feeds the local copy and when the poller does, and what the stream says of this instance. */
export class Push implements StreamListener {
  /** A pool of its own, so that the stream never holds the last connection that a heartbeat could use. */
  private readonly http: HttpTransport;
  private readonly supervisor: StreamSupervisor;
  private readonly copy: StreamCopy;
  private readonly heartbeats: DirectHeartbeats;
  private readonly narrow: FilteredDiscoveryClient | undefined;
  private readonly maxSnapshotBytes: number;
  private registered: InstanceName | undefined;
  /** A proxy that holds a stream back may also close it late, which would look like a crash. */
  private isLinkProven = false;
  private attempt = { claims: false, isOpen: false, isSynced: false };
  private isPolling = false;
  private hasComplained = false;
  private onFirstFetch: ((error: Error | undefined) => void) | undefined;
  private renewTimer: NodeJS.Timeout | undefined;
  private pollTimer: NodeJS.Timeout | undefined;

  static of(parts: PushParts, clock: Clock): Push | undefined {
    const { configuration, settings, connection, discovery, registrar } = parts;
    const fitsStream =
      settings.fetchRemoteRegionsRegistry.length === 0 && !settings.registryRefreshSingleVipAddress;
    const poller = fitsStream ? discovery?.poller : undefined;
    if (!connection || !configuration.bind(PushSettings).push || !(poller ?? registrar)) return undefined;
    const push = new Push(parts, connection, poller, clock);
    if (discovery && poller) discovery.firstFetch = () => push.firstFetch(poller);
    return push;
  }

  private constructor(
    private readonly parts: PushParts,
    private readonly connection: RegistryConnection,
    /** What the stream stands in for. Without it, the stream only shows that this instance is alive. */
    private readonly poller: RegistryPoller | undefined,
    clock: Clock,
  ) {
    const { local, client, registrar } = parts;
    const narrow = (this.narrow = client instanceof FilteredDiscoveryClient ? client : undefined);
    this.maxSnapshotBytes = connection.httpOptions.maxResponseBytes;
    this.http = new HttpTransport(connection.httpOptions);
    this.supervisor = new StreamSupervisor(this.http, connection.urls, this, clock, Math.random);
    this.copy = new StreamCopy(local, clock);
    this.heartbeats = new DirectHeartbeats(connection.http, connection.urls, () =>
      registrar?.isRunning ? parts.own.published() : undefined,
    );
    connection.offers.offers$.subscribe((server) => this.supervisor.start(server));
    poller?.answers$.subscribe((head) => {
      this.copy.notePoll(head.server.href);
      if (!offersStream(head)) connection.offers.expectsStream = false;
    });
    registrar?.registered$.subscribe(({ app, id }) => {
      if (this.registered?.id === id) return;
      this.registered = { app, id };
      if (this.attempt.isSynced) this.supervisor.reopen();
    });
    if (poller)
      narrow?.widened$.subscribe(() => {
        this.copy.position = undefined;
        this.supervisor.reopen();
      });
  }

  /** A client that follows some services tries the stream before it asks for the whole list. */
  private firstFetch(poller: RegistryPoller): Promise<Error | undefined> {
    this.connection.offers.expectsStream = true;
    if (!this.narrow) return poller.start();
    const { startupWait } = this.parts.configuration.bind(LifecycleSettings);
    // The other half is left for a poll.
    this.pollTimer = setTimeout(() => this.poll(), timerDelay(startupWait / 2) || POLL_AFTER_MS).unref();
    this.supervisor.start(undefined, this.connection.hedgeDelayMs);
    return new Promise((resolve) => (this.onFirstFetch = resolve));
  }

  /** The node whose stream is open. */
  get server(): ServiceUrl | undefined {
    return this.supervisor.server;
  }

  moveTo(server: ServiceUrl): void {
    this.supervisor.moveTo(server);
  }

  async stop(): Promise<void> {
    clearTimeout(this.renewTimer);
    clearTimeout(this.pollTimer);
    this.onFirstFetch?.(new Error('The app is closing'));
    await Promise.all([this.supervisor.stop(), this.http.close()]);
  }

  request(): Omit<WatchOptions, 'signal'> {
    const { poller, narrow, parts } = this;
    // Its own application too, or the client could not tell how the registry lists it.
    const ownApp = parts.registrar && parts.own.record.app;
    const instance = this.isLinkProven ? this.registered : undefined;
    const followed = narrow?.followed;
    this.attempt = { claims: instance !== undefined, isOpen: false, isSynced: false };
    return {
      services: !poller ? [] : followed && ownApp ? [...followed, ownApp] : followed,
      instance,
      position: this.copy.position,
      maxSnapshotBytes: this.maxSnapshotBytes,
      onOverdue: instance && (() => void this.heartbeats.sendEverywhere()),
      onOpen: (head) => {
        this.attempt.isOpen = true;
        if (!offersStream(head))
          throw new RegistryError('refused', `${head.server.href} lists more than its stream carries`);
      },
    };
  }

  async take(server: ServiceUrl, messages: readonly WatchMessage[]): Promise<void> {
    const { poller } = this;
    const updated = poller && this.copy.take(server.href, messages, () => this.takeOver(poller));
    for (const message of messages) {
      const { type } = message;
      if (type === 'renew' && message.everywhere) void this.heartbeats.sendEverywhere();
      else if (type === 'renew') this.renewAt(server);
      else if (type === 'hello') this.greeted(message);
      else if (type === 'synced') {
        await updated;
        this.attempt.isSynced = true;
        this.onFirstFetch?.(undefined);
        if (this.registered && !this.attempt.claims) this.supervisor.reopen();
      }
    }
    await updated;
  }

  ended(error: unknown): void {
    const isSilent = error instanceof SilentStreamError;
    if (isSilent) this.isLinkProven = false;
    if (isSilent && this.attempt.claims) void this.heartbeats.sendEverywhere();
    if (this.attempt.claims && (this.attempt.isOpen || isSilent)) {
      this.renewTimer ??= setTimeout(() => {
        this.renewTimer = undefined;
        this.parts.registrar?.renewNow();
      }, RENEW_AFTER_MS);
    }
    this.pollTimer ??= setTimeout(() => this.poll(), POLL_AFTER_MS).unref();
  }

  failed(error: unknown): void {
    const { poller, connection } = this;
    this.poll();
    // A registry that is down is reported by the poller, and one that has no stream is nothing to report.
    const isOutage =
      error instanceof RegistryError && error.kind === 'unreachable' && !(error instanceof SilentStreamError);
    if (!poller || isOutage || !error || !connection.offers.wasOffered || this.hasComplained) return;
    this.hasComplained = true;
    this.parts.log.warn(`Polling until the registry's stream can be used: ${printable(messageOf(error))}`);
  }

  /** The node that asks gets a heartbeat of its own, since the usual one may be frozen or cut off from it. */
  private renewAt(server: ServiceUrl): void {
    this.parts.registrar?.renewNow();
    void this.heartbeats.sendTo(server);
  }

  private greeted({ start }: WatchHello): void {
    this.isLinkProven = true;
    clearTimeout(this.pollTimer);
    this.pollTimer = undefined;
    this.connection.offers.wasOffered = true;
    // Any other node may see the old stream break only now, and then needs a later sign of life.
    if (!this.attempt.claims || start !== 'resumed') return;
    clearTimeout(this.renewTimer);
    this.renewTimer = undefined;
  }

  private takeOver(poller: RegistryPoller): void {
    poller.stop();
    this.isPolling = false;
    this.parts.outages.report(FETCHING, undefined);
    if (this.hasComplained) this.parts.log.log("Following the registry's stream again.");
    this.hasComplained = false;
  }

  /** The poll goes out at once and unmarked, which tells the registry that this caller now learns late. */
  private poll(): void {
    if (this.isPolling) return;
    this.isPolling = true;
    this.connection.offers.expectsStream = false;
    void this.poller?.start().then((error) => this.onFirstFetch?.(error));
  }
}
