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

/**
 * The most redirects to a service that one call follows. It equals the limit that `fetch` has for ordinary redirects.
 */
const MAX_REDIRECTS = 20;

export interface DiscoveryRequestInit extends RequestInit, CallOptions {}

/**
 * A `fetch` that takes the host of a URL for the name of a service, and balances calls over that service's instances.
 */
@Injectable()
export class DiscoveryHttp {
  constructor(
    private readonly caller: ServiceCaller,
    private readonly discovery: DiscoveryClient,
  ) {
    // The method is bound, so that `http.fetch` can be passed to any library that takes a `fetch` function.
    this.fetch = this.fetch.bind(this);
  }

  /**
   * Sends the request to an instance of the service that the URL's host names, and retries it where that is safe.
   * Rejects with `NoInstancesError` if there is no instance, with `CircuitOpenError` if the service's circuit breaker
   * is open, and otherwise with the error that ended the call.
   */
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
    // The failed attempts, by the error that each has thrown.
    const attempts = new Map<unknown, FetchAttempt>();
    // The options are listed one by one, because an object literal that begins with a spread is many times slower to
    // build, and this runs for every call.
    const call: AdapterCall<FetchResult> = {
      listsAttemptsInError: true,
      affinityKey: options.affinityKey,
      timeout: options.timeout,
      retries: options.retries,
      metadata: options.metadata,
      lane: options.lane,
      idempotent,
      // A call with a streamed body gets no backup attempt, because two attempts cannot read the body at the same time.
      hedge: request.stream ? false : options.hedge,
      safe: isSafe(request.method),
      signal: request.init.signal ?? undefined,
      portOf: httpPortOf,
      send: (instance, signal, { basePath, changed, connection }) => {
        const attempt = new FetchAttempt(
          request,
          changed?.headers ?? request.headers,
          connection,
          (target) => this.isService(target, options),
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
      discard: ({ response }) => {
        response?.body?.cancel().catch(() => {});
      },
    };
    return this.caller.call(service, call).catch((error: unknown) => {
      // If the last attempt broke within the response's body, the response is still returned. Reading its body then
      // fails, as it does with plain `fetch`.
      const response = [...attempts.values()].at(-1)?.response;
      if (response) return { status: response.status, response };
      throw error;
    });
  }

  /**
   * Follows redirects that name a service, each with a new call. When a redirect leads to a different service than the
   * first, the credentials and the options `metadata`, `idempotent` and `hedge` are not passed on.
   */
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
      const { timeout, retries, affinityKey, lane } = options;
      result = await this.callService(
        target,
        request,
        isSameService ? options : { timeout, retries, affinityKey, lane },
      );
    }
    return Object.defineProperty(result.response!, 'redirected', { value: true, configurable: true });
  }

  private isService({ service }: ServiceTarget, options: CallOptions): boolean {
    return (
      this.discovery.getInstances(service).length > 0 || this.caller.instancesOf(service, options).length > 0
    );
  }
}
