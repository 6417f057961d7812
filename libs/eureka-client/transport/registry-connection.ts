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
 * The layers put together as the settings say: session, failover, redirect, metrics, HTTP. Writes and reads
 * share them, so an instance reads from the node that it writes to.
 */
export class RegistryConnection {
  readonly urls: ServiceUrls;
  readonly httpOptions: HttpOptions;
  readonly http: HttpTransport;
  readonly meter: MeteredExchange;
  readonly offers: StreamOffers;
  readonly transport: Transport;
  readonly api: RegistryApi;
  /** How long an untried node may be silent before the next is asked. Three nodes fit into the wait at start-up. */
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

  /** From now on no request waits long for one node, since a stopping instance has no time to try again later. */
  hurry(): void {
    this.hurried.next();
  }

  async close(): Promise<void> {
    this.urls.close();
    await this.http.close();
  }
}
