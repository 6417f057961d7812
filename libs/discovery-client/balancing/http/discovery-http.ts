import { Injectable } from '@nestjs/common';
import { DiscoveryClient } from '#eureka-client';
import type { Blame } from '../calling/call.js';
import { failedToConnect } from '../calling/connection-errors.js';
import { explainedCall } from '../calling/explained-call.js';
import { ServiceCaller } from '../calling/service-caller.js';
import { OutgoingRequest } from './outgoing-request.js';
import { readAhead, withProperties } from './read-ahead.js';
import {
  httpPortOf,
  isIdempotent,
  isSafe,
  parseServiceUrl,
  resolveServiceUrl,
  urlOnInstance,
  type ServiceTarget,
} from './service-url.js';

const REDIRECT_STATUSES = new Set([301, 302, 303, 307, 308]);
const MAX_REDIRECTS = 20;
/** The request itself is malformed, as when a header is forbidden or its length is wrong. */
const BAD_REQUEST_CODES = new Set([
  'UND_ERR_INVALID_ARG',
  'UND_ERR_NOT_SUPPORTED',
  'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH',
]);

export interface DiscoveryRequestInit extends RequestInit {
  /** Whether the call may be repeated after it was perhaps received. By default its method decides. */
  idempotent?: boolean;
  /** Calls with one key go to one instance while it is listed. */
  affinityKey?: string;
}

/** The request that got each redirect, where a hook had changed it. */
const asSent = new WeakMap<Response, OutgoingRequest>();

/** `fetch` with a service's name as the host. */
@Injectable()
export class DiscoveryHttp {
  constructor(
    private readonly caller: ServiceCaller,
    private readonly discovery: DiscoveryClient,
  ) {
    // So that it can be handed to whatever takes a `fetch`.
    this.fetch = this.fetch.bind(this);
  }

  /** Balanced and retried. Rejects with `NoInstancesError`, or as the last attempt's `fetch` did. */
  async fetch(input: string | URL | Request, init: DiscoveryRequestInit = {}): Promise<Response> {
    const target = parseServiceUrl(typeof input === 'object' && 'url' in input ? input.url : String(input));
    const request = await OutgoingRequest.from(input, init);
    try {
      const response = await this.callService(target, request, init.idempotent);
      return await this.followRedirects(target, request, response);
    } catch (error) {
      request.stream?.release();
      throw error;
    }
  }

  private callService(
    { service, url }: ServiceTarget,
    request: OutgoingRequest,
    idempotent = isIdempotent(request.method),
  ): Promise<Response> {
    return explainedCall(this.caller, service, {
      portOf: httpPortOf,
      idempotent,
      safe: isSafe(request.method),
      signal: request.init.signal ?? undefined,
      send: async (instance, signal, prepared) => {
        const sent = prepared?.changed ? request.withHeaders(prepared.changed.headers) : request;
        const response = await sent.send(urlOnInstance(url, instance, prepared?.basePath), signal);
        if (sent !== request && REDIRECT_STATUSES.has(response.status)) asSent.set(response, sent);
        return idempotent ? readAhead(response) : response;
      },
      outgoing: () => ({ protocol: 'http', headers: new Headers(request.headers) }),
      affinityKey: (request.init as DiscoveryRequestInit).affinityKey,
      blame: (error) => (request.stream?.failed ? 'caller' : blameFetchError(error)),
      canRepeat: () => request.stream?.canReplay() ?? true,
      header: (name) => request.headers.get(name) ?? undefined,
      statusOf: (response) => response.status,
      retryAfterOf: (response) => response.headers.get('retry-after') ?? undefined,
      discard,
    });
  }

  /** A location that names a service is balanced; any other is fetched as it stands. */
  private async followRedirects(
    { service, url }: ServiceTarget,
    request: OutgoingRequest,
    response: Response,
  ): Promise<Response> {
    const mode = request.init.redirect ?? 'follow';
    for (let hops = 0; ; hops++) {
      const location = REDIRECT_STATUSES.has(response.status) ? response.headers.get('location') : null;
      if (location === null || mode === 'manual') {
        return hops === 0 ? response : withProperties(response, { redirected: true });
      }
      discard(response);
      if (mode === 'error')
        throw new TypeError(`"${service}" answered with a redirect, and redirect is "error".`);
      if (hops === MAX_REDIRECTS)
        throw new TypeError(`More than ${MAX_REDIRECTS} redirects from "${service}".`);

      const from = new URL(response.url);
      const next = resolveServiceUrl(location, from);
      const namesService = next?.url.port === '' && this.discovery.getInstances(next.service).length > 0;
      if (
        !next ||
        next.url.username ||
        next.url.password ||
        !(namesService || URL.canParse(location, from.href))
      ) {
        throw new TypeError(`"${service}" redirected to a URL that is not plain http or https.`);
      }
      const to = next.url;
      request = request.redirected(response.status, to.origin !== from.origin && to.origin !== url.origin);
      // What a hook added for an instance goes to that instance alone.
      const sent =
        to.origin === from.origin ? asSent.get(response)?.redirected(response.status, false) : undefined;
      response = await (namesService
        ? this.callService(next, request)
        : (sent ?? request).send(to.href, request.init.signal ?? undefined));
      if (sent && !namesService) asSent.set(response, sent);
    }
  }
}

/** `fetch` gives a network error a cause, and an error in its arguments none. */
function blameFetchError(error: unknown): Blame {
  const cause = (error as { cause?: { code?: string } } | undefined)?.cause;
  if (cause === undefined || BAD_REQUEST_CODES.has(cause.code ?? '')) return 'caller';
  return failedToConnect(cause) ? 'unsent' : 'instance';
}

function discard(response: Response): void {
  response.body?.cancel().catch(() => {});
}
