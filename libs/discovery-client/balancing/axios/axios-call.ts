import http, { type ClientRequest } from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import axios, {
  type AxiosAdapter,
  type AxiosError,
  type AxiosResponse,
  type InternalAxiosRequestConfig,
} from 'axios';
import type { ServiceInstance } from '#eureka-client';
import { redirectOriginOf } from '../../internals/axios.js';
import { observedAgent, observeRequest } from '../../internals/node-agent.js';
import type { CallOptions } from '../calling/call-options.js';
import type { AdapterCall, ConnectionObserver, PreparedAttempt } from '../calling/call.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { withoutHookChanges } from '../http/redirects.js';
import { httpPortOf, isIdempotent, isSafe, type ServiceTarget, urlOnInstance } from '../http/service-url.js';
import type { StreamedBody } from '../http/streamed-body.js';
import { isStream, signalOf, streamedBodyOf } from './axios-config.js';
import { headersOf, withHeaders } from './axios-headers.js';
import { asAxiosError, blameAxiosError, type Reached } from './axios-errors.js';

/**
 * The call options in the configuration of an axios request. They differ from `CallOptions` because axios has its own
 * `timeout`, and many apps already keep their own data under `metadata` or `retries`.
 */
export interface AxiosCallOptions extends Omit<CallOptions, 'timeout' | 'metadata' | 'retries'> {
  /**
   * How many times the call may be sent again. An object here is ignored, since it belongs to the app's retry
   * interceptor.
   */
  retries?: number | object;
  /**
   * Entries that an instance's metadata must hold. An entry is ignored, as the app's own data, if no instance has its
   * key.
   */
  metadata?: object;
}

/**
 * An instance's response. Axios throws for a status that `validateStatus` refuses, but for retries and ejection that is
 * an answer like any other. So the error is carried in `rejection`, and is thrown once the call has ended.
 */
interface Answer {
  readonly response: AxiosResponse;
  readonly rejection?: AxiosError;
  /**
   * The status to record for the instance. After a redirect to another host it is 302, whatever that host has answered.
   */
  readonly status: number;
}

const REDIRECTED = 302;

/**
 * Runs one axios request, whose URL has a service's name as its host, through `ServiceCaller`. That chooses the
 * instance and decides on retries, and axios's own HTTP adapter makes each attempt.
 */
export class AxiosCall {
  /** For the error of each failed attempt, how far that attempt had got. */
  private readonly reached = new Map<unknown, Reached>();
  private readonly startedAt = performance.now();
  private body: StreamedBody | undefined;
  /** The stream that the latest attempt gave to axios as the request's body, in place of the caller's own stream. */
  private upload: Readable | undefined;

  constructor(
    private readonly caller: ServiceCaller,
    private readonly target: ServiceTarget,
    private readonly config: InternalAxiosRequestConfig & AxiosCallOptions,
    private readonly sendOverHttp: AxiosAdapter,
  ) {}

  async run(): Promise<AxiosResponse> {
    const { config } = this;
    const { signal, stopListening } = signalOf(config);
    let request: Partial<ClientRequest> | undefined;
    try {
      if (isStream(config.data)) this.body = await streamedBodyOf(config);
      const { response, rejection } = await this.caller.call(this.target.service, this.describe(signal));
      response.config = config;
      request = response.request;
      if (rejection) throw rejection;
      return response;
    } catch (error) {
      throw asAxiosError(error, config, signal);
    } finally {
      stopListening();
      // A server may answer before the upload has ended. The body is then released only when the request closes.
      if (this.body && request?.destroyed === false) request.once?.('close', () => this.releaseBody());
      else this.releaseBody();
    }
  }

  /**
   * Stops reading the caller's stream. Plain axios destroys that stream only in some cases, such as an exceeded size
   * limit. So it is destroyed here only if axios has destroyed the stream that stood in for it.
   */
  private releaseBody(): void {
    const { body, upload } = this;
    if (!body || body.hasEnded) return;
    body.release();
    if (upload?.destroyed && !body.hasFailed) (this.config.data as Partial<Readable>).destroy?.();
  }

  private describe(signal: AbortSignal | undefined): AdapterCall<Answer> {
    const { config, body } = this;
    const method = config.method ?? 'GET';
    const filter = (): Record<string, string> | undefined => this.metadataFilter();
    return {
      listsAttemptsInError: true,
      idempotent: config.idempotent ?? isIdempotent(method),
      safe: isSafe(method),
      affinityKey: config.affinityKey,
      lane: config.lane,
      retries: typeof config.retries === 'object' ? undefined : config.retries,
      clientTimeout: Number(config.timeout),
      // A call with a streamed body gets no backup attempt, because two attempts cannot read the body at the same time.
      hedge: body ? false : config.hedge,
      // This is a getter because the filter depends on the instances, which may not be known until the call has waited
      // for the first fetch of the registry.
      get metadata(): Record<string, string> | undefined {
        return filter();
      },
      signal,
      portOf: httpPortOf,
      send: (instance, attemptSignal, prepared) => this.send(instance, attemptSignal, prepared),
      outgoing: () => ({ protocol: 'http', headers: headersOf(config.headers) }),
      blame: (error) => (body?.hasFailed ? 'caller' : blameAxiosError(error, this.reached.get(error))),
      canRepeat: () => body?.canReplay ?? true,
      isUploading: () => body?.hasEnded === false,
      header: (name) => config.headers.get(name)?.toString(),
      statusOf: ({ status }) => status,
      retryAfterOf: ({ response }) => response.headers['retry-after'] as string | undefined,
      discard: ({ response: { data } }) => {
        if (isStream(data)) data.destroy();
      },
    };
  }

  private async send(
    instance: ServiceInstance,
    signal: AbortSignal,
    prepared: PreparedAttempt,
  ): Promise<Answer> {
    const { config, body } = this;
    const { basePath, changed, connection } = prepared;
    const url = urlOnInstance(this.target.url, instance, basePath);
    let reached = 'instance' as Reached;
    let onConnected = (): void => {};
    const connected = new Promise<void>((resolve) => {
      onConnected = resolve;
    });
    const timeLeft = this.timeLeft();
    this.upload = body && streamAfter(connected, body.open());
    const attempt: InternalAxiosRequestConfig = {
      ...config,
      ...timeLeft,
      baseURL: undefined,
      allowAbsoluteUrls: true,
      url,
      data: this.upload ?? config.data,
      headers: changed ? withHeaders(config.headers, changed.headers) : config.headers,
      signal,
      httpAgent: observedAgent(config.httpAgent || http.globalAgent),
      httpsAgent: observedAgent(config.httpsAgent || https.globalAgent),
      beforeRedirect: (options, ...details) => {
        const isElsewhere = reached === 'elsewhere' || redirectOriginOf(options) !== new URL(url).origin;
        reached = isElsewhere ? 'elsewhere' : 'redirect';
        if (isElsewhere) connection.connected(undefined);
        if (isElsewhere && changed)
          options['headers'] = withoutHookChanges(
            options['headers'],
            headersOf(config.headers),
            changed.headers,
          );
        config.beforeRedirect?.(options, ...details);
      },
    };
    const statusOf = ({ status }: AxiosResponse): number => (reached === 'elsewhere' ? REDIRECTED : status);
    try {
      const { result, request } = observeRequest(() => this.sendOverHttp(attempt));
      if (request) observeConnection(request, connection, onConnected);
      else onConnected();
      const response = await result;
      // While a response is streamed, axios keeps its timeout as the longest allowed silence. The attempt was given
      // only the remaining time, so the full value is restored here.
      if (timeLeft && isStream(response.data))
        (response.request as Partial<ClientRequest> | undefined)?.setTimeout?.(Number(config.timeout));
      return { response, status: statusOf(response) };
    } catch (error) {
      this.reached.set(error, reached);
      if (!axios.isAxiosError(error)) throw error;
      // The error gets the original config, so that an interceptor which sends `error.config` again has an instance
      // chosen afresh, and is not tied to this one.
      error.config &&= config;
      const { response } = error;
      if (response) response.config = config;
      if (response && config.validateStatus && !config.validateStatus(response.status))
        return { response, rejection: error, status: statusOf(response) };
      throw error;
    }
  }

  /**
   * Returns the timeout for the next attempt. Axios's `timeout` covers the whole call, so an attempt gets only what is
   * left.
   */
  private timeLeft(): Pick<InternalAxiosRequestConfig, 'timeout' | 'timeoutErrorMessage'> | undefined {
    const { timeout, timeoutErrorMessage } = this.config;
    const spentMs = Math.floor(performance.now() - this.startedAt);
    if (!(Number(timeout) > 0) || spentMs === 0) return undefined;
    return {
      timeout: Math.max(1, Number(timeout) - spentMs),
      timeoutErrorMessage: timeoutErrorMessage || `timeout of ${timeout}ms exceeded`,
    };
  }

  private metadataFilter(): Record<string, string> | undefined {
    const { metadata } = this.config;
    if (typeof metadata !== 'object' || metadata === null) return undefined;
    const instances = this.caller.instancesOf(this.target.service, { lane: this.config.lane });
    const entries = Object.entries(metadata)
      .filter(
        ([key, value]) => value !== undefined && instances.some((each) => Object.hasOwn(each.metadata, key)),
      )
      .map(([key, value]) => [key, String(value)]);
    return entries.length > 0 ? Object.fromEntries(entries) : undefined;
  }
}

function observeConnection(request: ClientRequest, connection: ConnectionObserver, then: () => void): void {
  request.once('socket', (socket) => {
    const onConnected = (): void => {
      connection.connected(socket);
      then();
    };
    if (!socket.connecting) return onConnected();
    connection.connecting();
    socket.once('encrypted' in socket ? 'secureConnect' : 'connect', onConnected);
  });
}

/**
 * Returns a stream that yields the body only once the attempt is connected. Axios reads a stream as fast as it can,
 * even with no connection. A long body would then overflow what is kept for a retry before the instance had refused the
 * connection.
 */
function streamAfter(connected: Promise<void>, body: ReadableStream<Uint8Array>): Readable {
  async function* pieces(): AsyncGenerator<Uint8Array> {
    await connected;
    yield* body;
  }
  return Readable.from(pieces(), { objectMode: false }).on('error', () => {});
}
