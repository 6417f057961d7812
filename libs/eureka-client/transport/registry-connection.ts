import { ReplaySubject } from 'rxjs';
import type { Configuration } from '#config';
import { StreamOffers } from './stream-offers.js';
import { LifecycleSettings } from '../settings/lifecycle-settings.js';
import { FailoverSettings } from '../settings/transport-settings.js';
import type { Clock, Log, Random } from '#common';
import type { Transport } from './exchange.js';
import { FailoverTransport } from './failover-transport.js';
import { httpOptionsFrom, type Identity } from './http-options.js';
import { type HttpOptions, HttpTransport, type TokenSource } from './http-transport.js';
import { MeteredExchange } from './metered-exchange.js';
import { RedirectingExchange } from './redirecting-exchange.js';
import { RegistryApi } from './registry-api.js';
import { ServiceUrls } from './service-urls.js';
import { SessionTransport } from './session-transport.js';

/**
 * Assembles the client's way to the registry from the settings. A request passes through these layers in turn:
 * `SessionTransport` (forgets the chosen node now and then), `FailoverTransport` (chooses a node),
 * `RedirectingExchange`, `StreamOffers` (notices which nodes offer an event stream), `MeteredExchange` and
 * `HttpTransport`. Reads and writes share the layers, so an instance reads from the same node that it writes to.
 */
export class RegistryConnection {
  readonly urls: ServiceUrls;
  readonly httpOptions: HttpOptions;
  readonly http: HttpTransport;
  readonly meter: MeteredExchange;
  readonly offers: StreamOffers;
  readonly transport: Transport;
  readonly api: RegistryApi;
  /**
   * While no node is known to work, how long a node may be silent before the next one is asked as well. It is a quarter
   * of `muster.client.startup-wait`, so that three nodes are asked while the app waits at start-up.
   */
  readonly hedgeDelayMs: number;
  private readonly hurried = new ReplaySubject<void>(1);

  constructor(
    configuration: Configuration,
    clock: Clock,
    identity?: Identity,
    random: Random = Math.random,
    token?: TokenSource,
    log?: Log,
  ) {
    const settings = configuration.bind(FailoverSettings);
    const { startupWait } = configuration.bind(LifecycleSettings);
    this.hedgeDelayMs = (startupWait || new LifecycleSettings().startupWait) / 4;
    this.urls = new ServiceUrls(configuration, clock, random);
    this.httpOptions = { ...httpOptionsFrom(configuration, identity, log), token };
    this.http = new HttpTransport(this.httpOptions);
    this.meter = new MeteredExchange(this.http, clock);
    this.offers = new StreamOffers(this.meter);
    this.transport = new SessionTransport(
      () =>
        new FailoverTransport(
          new RedirectingExchange(this.offers),
          this.urls,
          settings.retryableClientQuarantineRefreshPercentage,
          this.hedgeDelayMs,
          this.hurried,
        ),
      settings.sessionedClientReconnectIntervalSeconds * 1000,
      clock,
      random,
    );
    this.api = new RegistryApi(this.transport);
  }

  /**
   * Call this when the app begins to stop. From then on a request that meets silence quickly asks another node as well,
   * since a stopping instance has no time to try again later.
   */
  hurry(): void {
    this.hurried.next();
  }

  async close(): Promise<void> {
    this.urls.close();
    await this.http.close();
  }
}
