import { Subject, type Observable } from 'rxjs';
import { NOT_POLLING_HEADER, WATCH_OFFER_HEADER, WATCH_VERSION } from '#protocol';
import type { Exchange, HttpHead, HttpReply, HttpRequest } from './exchange.js';
import type { ServiceUrl } from './service-url.js';

/** Notices the nodes that offer a stream, in answers to any request. */
export class StreamOffers implements Exchange {
  private readonly offers = new Subject<ServiceUrl>();
  readonly offers$: Observable<ServiceUrl> = this.offers.asObservable();
  wasOffered: boolean = false;
  /** While true, a fetch says that it is only the prelude to a stream. */
  expectsStream: boolean = false;

  constructor(private readonly next: Exchange) {}

  async send(server: ServiceUrl, request: HttpRequest): Promise<HttpReply> {
    const precedesStream = this.expectsStream && request.method === 'GET';
    const headers = precedesStream ? { ...request.headers, [NOT_POLLING_HEADER]: 'true' } : request.headers;
    const reply = await this.next.send(server, { ...request, headers });
    if (reply.status < 300 && offersStream(reply)) {
      this.wasOffered = true;
      this.offers.next(reply.server);
    }
    return reply;
  }
}

export function offersStream({ headers }: HttpHead): boolean {
  return headers[WATCH_OFFER_HEADER] === String(WATCH_VERSION);
}
