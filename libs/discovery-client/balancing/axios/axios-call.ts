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

/** Axios has a `timeout` of its own, and many apps keep data of their own under `metadata`. */
export interface AxiosCallOptions extends Omit<CallOptions, 'timeout' | 'metadata' | 'retries'> {
  /** How often the call may be sent again. An object is the app's own, as for a retry interceptor. */
  retries?: number | object;
  /** Entries that an instance's metadata must hold. An entry whose key no instance has is the app's own. */
  metadata?: object;
}

/** Axios rejects a status that it does not accept, but to the balancer that is an answer like any other. */
interface Answer {
  readonly response: AxiosResponse;
  readonly rejection?: AxiosError;
  /** The instance's own status, which is not the response's after a redirect to another host. */
  readonly status: number;
}

const REDIRECTED = 302;

/** Translates one request of axios into a call by name. Each attempt is made by axios's own HTTP adapter. */
export class AxiosCall {
  private readonly reached = new Map<unknown, Reached>();
  private readonly startedAt = performance.now();
  private body: StreamedBody | undefined;
  /** The stream that the latest attempt gave to axios in place of the caller's. */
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
      // An upload may go on after an early answer.
      if (this.body && request?.destroyed === false) request.once?.('close', () => this.releaseBody());
      else this.releaseBody();
    }
  }

  /** Leaves the caller's stream as plain axios would, which destroys it only in some cases, such as an exceeded limit. */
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
      explains: true,
      idempotent: config.idempotent ?? isIdempotent(method),
      safe: isSafe(method),
      affinityKey: config.affinityKey,
      retries: typeof config.retries === 'object' ? undefined : config.retries,
      clientTimeout: Number(config.timeout),
      // Two attempts cannot share one stream.
      hedge: body ? false : config.hedge,
      // It is read once the instances are known.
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
      discard: ({ response: { data } }) => void (isStream(data) && data.destroy()),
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
    const connected = new Promise<void>((resolve) => (onConnected = resolve));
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
      // For a streamed answer the timeout goes on as the longest silence, which the time before it must not shorten.
      if (timeLeft && isStream(response.data))
        (response.request as Partial<ClientRequest> | undefined)?.setTimeout?.(Number(config.timeout));
      return { response, status: statusOf(response) };
    } catch (error) {
      this.reached.set(error, reached);
      if (!axios.isAxiosError(error)) throw error;
      // An interceptor that sends `error.config` again must get the service's name, not this instance.
      error.config &&= config;
      const { response } = error;
      if (response) response.config = config;
      if (response && config.validateStatus && !config.validateStatus(response.status))
        return { response, rejection: error, status: statusOf(response) };
      throw error;
    }
  }

  /** The `timeout` of axios covers the whole call, so a retry gets only what is left of it. */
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
    const instances = this.caller.instancesOf(this.target.service);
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
    const onConnected = (): void => (connection.connected(socket), then());
    if (!socket.connecting) return onConnected();
    connection.connecting();
    socket.once('encrypted' in socket ? 'secureConnect' : 'connect', onConnected);
  });
}

/** Axios reads all of a stream at once, so a long one could not go to another instance if this one took no connection. */
function streamAfter(connected: Promise<void>, body: ReadableStream<Uint8Array>): Readable {
  async function* pieces(): AsyncGenerator<Uint8Array> {
    await connected;
    yield* body;
  }
  return Readable.from(pieces(), { objectMode: false }).on('error', () => {});
}
