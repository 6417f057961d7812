import { Injectable } from '@nestjs/common';
import { DiscoveryClient } from '#eureka-client';
import type { Blame } from '../calling/call.js';
import { failedToConnect } from '../calling/connection-errors.js';
import { explainedCall } from '../calling/explained-call.js';
import { ServiceCaller } from '../calling/service-caller.js';
import { OutgoingRequest } from './outgoing-request.js';
import { readAhead, withProperties } from './replayable-stream.js';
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
}

/** `fetch` with a service's name as the host. */
@Injectable()
export class DiscoveryHttp {
  constructor(
    private readonly caller: ServiceCaller,
    private readonly discovery: DiscoveryClient,
  ) {}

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
      send: async (instance, signal) => {
        const response = await request.send(urlOnInstance(url, instance), signal);
        return idempotent ? readAhead(response) : response;
      },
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
      response = await (namesService
        ? this.callService(next, request)
        : request.send(to.href, request.init.signal ?? undefined));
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
