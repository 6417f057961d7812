import { Injectable } from '@nestjs/common';
import { DiscoveryClient } from '#eureka-client';
import { type CallOptions, callOptionsOf } from '../calling/call-options.js';
import type { AdapterCall } from '../calling/call.js';
import { ServiceCaller } from '../calling/service-caller.js';
import { FetchAttempt, type FetchResult } from './fetch-attempt.js';
import { OutgoingRequest } from './outgoing-request.js';
import {
  httpPortOf,
  isIdempotent,
  isSafe,
  parseServiceUrl,
  type ServiceTarget,
  urlOnInstance,
} from './service-url.js';

/** From one service to another. Node has the same limit for all other redirects. */
const MAX_REDIRECTS = 20;

export interface DiscoveryRequestInit extends RequestInit, CallOptions {}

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
  async fetch(input: string | URL | Request, init?: DiscoveryRequestInit): Promise<Response> {
    init ??= {};
    const isRequest = typeof input === 'object' && 'url' in input;
    const target = parseServiceUrl(isRequest ? input.url : String(input));
    const options = callOptionsOf(init);
    const request = isRequest ? await OutgoingRequest.ofRequest(input, init) : OutgoingRequest.of(init);
    try {
      const result = await this.callService(target, request, options);
      return result.response ?? (await this.followRedirects(target, request, options, result));
    } catch (error) {
      request.stream?.release();
      throw error;
    }
  }

  private callService(
    { service, url }: ServiceTarget,
    request: OutgoingRequest,
    options: CallOptions,
  ): Promise<FetchResult> {
    const idempotent = options.idempotent ?? isIdempotent(request.method);
    const attempts = new Map<unknown, FetchAttempt>();
    // The options are named one by one, since a literal that begins with a spread is many times slower to build.
    const call: AdapterCall<FetchResult> = {
      explains: true,
      affinityKey: options.affinityKey,
      timeout: options.timeout,
      retries: options.retries,
      metadata: options.metadata,
      idempotent,
      // Two attempts cannot share one stream.
      hedge: request.stream ? false : options.hedge,
      safe: isSafe(request.method),
      signal: request.init.signal ?? undefined,
      portOf: httpPortOf,
      send: (instance, signal, { basePath, changed, connection }) => {
        const attempt = new FetchAttempt(
          request,
          changed?.headers ?? request.headers,
          connection,
          this.isService,
          idempotent,
        );
        return attempt.send(urlOnInstance(url, instance, basePath), signal).catch((error: unknown) => {
          attempts.set(error, attempt);
          throw error;
        });
      },
      outgoing: () => ({ protocol: 'http', headers: new Headers(request.headers) }),
      blame: (error) => attempts.get(error)?.blame(error) ?? 'caller',
      canRepeat: () => request.stream?.canReplay ?? true,
      isUploading: () => request.stream?.hasEnded === false,
      header: (name) => request.headers.get(name) ?? undefined,
      statusOf: ({ status }) => status,
      retryAfterOf: ({ response }) => response?.headers.get('retry-after') ?? undefined,
      discard: ({ response }) => void response?.body?.cancel().catch(() => {}),
    };
    return this.caller.call(service, call).catch((error: unknown) => {
      // A body that broke and is not fetched again fails when it is read, as it does by address.
      const response = [...attempts.values()].at(-1)?.response;
      if (response) return { status: response.status, response };
      throw error;
    });
  }

  /** Each redirect that names a service is a new call. What was meant for the first service stays with it. */
  private async followRedirects(
    first: ServiceTarget,
    request: OutgoingRequest,
    options: CallOptions,
    result: FetchResult,
  ): Promise<Response> {
    for (let hops = 0; result.redirect; hops++) {
      if (hops === MAX_REDIRECTS)
        throw new TypeError('fetch failed', { cause: new Error('redirect count exceeded') });
      const { target, method } = result.redirect;
      const isSameService = target.url.origin === first.url.origin;
      request = request.redirected(method, isSameService);
      const { timeout, retries, affinityKey } = options;
      result = await this.callService(
        target,
        request,
        isSameService ? options : { timeout, retries, affinityKey },
      );
    }
    return Object.defineProperty(result.response!, 'redirected', { value: true, configurable: true });
  }

  private readonly isService = ({ service }: ServiceTarget): boolean =>
    this.discovery.getInstances(service).length > 0;
}
