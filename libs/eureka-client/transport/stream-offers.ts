import { Subject, type Observable } from 'rxjs';
import { NOT_POLLING_HEADER, WATCH_OFFER_HEADER, WATCH_VERSION } from '#protocol';
import type { Exchange, HttpHead, HttpReply, HttpRequest } from './exchange.js';
import type { ServiceUrl } from './service-url.js';

/**
 * Watches the registry's answers for the header with which a Muster node offers its event stream. A client that follows
 * that stream learns of changes at once, and need not poll.
 */
export class StreamOffers implements Exchange {
  private readonly offers = new Subject<ServiceUrl>();
  /** Emits a node each time that one of its answers offers the stream. */
  readonly offers$: Observable<ServiceUrl> = this.offers.asObservable();
  private hasSeenOffer: boolean = false;
  /**
   * While this is true, each GET carries a header that says that this client is about to follow the stream rather than
   * poll.
   */
  private expectsStream: boolean = false;

  constructor(private readonly next: Exchange) {}

  /** Whether any node has offered the stream so far, which shows that the registry is Muster and not Java Eureka. */
  get wasOffered(): boolean {
    return this.hasSeenOffer;
  }

  /** Records that a stream has opened, which shows that the registry offers one even if no answer has said so. */
  noteStreamOpened(): void {
    this.hasSeenOffer = true;
  }

  /**
   * From now on, fetches tell the registry that this client will follow the event stream rather than poll. While any
   * client polls, a stopping instance has to keep serving for the whole of `muster.client.drain-period`.
   */
  expectStream(): void {
    this.expectsStream = true;
  }

  /** From now on, fetches let the registry count this client as one that polls. */
  expectPolling(): void {
    this.expectsStream = false;
  }

  async send(server: ServiceUrl, request: HttpRequest): Promise<HttpReply> {
    const precedesStream = this.expectsStream && request.method === 'GET';
    const headers = precedesStream ? { ...request.headers, [NOT_POLLING_HEADER]: 'true' } : request.headers;
    const reply = await this.next.send(server, { ...request, headers });
    if (reply.status < 300 && offersStream(reply)) {
      this.hasSeenOffer = true;
      this.offers.next(reply.server);
    }
    return reply;
  }
}

export function offersStream({ headers }: HttpHead): boolean {
  return headers[WATCH_OFFER_HEADER] === String(WATCH_VERSION);
}
