import http, { type ClientRequest } from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import axios, {
  type AxiosAdapter,
  type AxiosError,
  type AxiosHeaders,
  type AxiosResponse,
  type InternalAxiosRequestConfig,
} from 'axios';
import type { ServiceInstance } from '#eureka-client';
import { observedAgent, observeRequest } from '../../internals/node-agent.js';
import type { CallOptions } from '../calling/call-options.js';
import type { AdapterCall, ConnectionObserver, PreparedAttempt } from '../calling/call.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { withoutHookChanges } from '../http/redirects.js';
import { httpPortOf, isIdempotent, isSafe, type ServiceTarget, urlOnInstance } from '../http/service-url.js';
import type { StreamedBody } from '../http/streamed-body.js';
import { isStream, signalOf, streamedBodyOf } from './axios-config.js';
import { asAxiosError, blameAxiosError, type Reached } from './axios-errors.js';

/** Axios has a `timeout` of its own, and many apps keep data of their own under `metadata`. */
export interface AxiosCallOptions extends Omit<CallOptions, 'timeout' | 'metadata'> {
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

  constructor(
    private readonly caller: ServiceCaller,
    private readonly target: ServiceTarget,
    private readonly config: InternalAxiosRequestConfig & AxiosCallOptions,
    private readonly sendOverHttp: AxiosAdapter,
  ) {}

  async run(): Promise<AxiosResponse> {
    const { config } = this;
    const { signal, stopListening } = signalOf(config);
    try {
      if (isStream(config.data)) this.body = await streamedBodyOf(config);
      const { response, rejection } = await this.caller.call(this.target.service, this.describe(signal));
      response.config = config;
      if (rejection) throw rejection;
      return response;
    } catch (error) {
      throw asAxiosError(error, config, signal);
    } finally {
      stopListening();
    }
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
      retries: config.retries,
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
      outgoing: () => ({ protocol: 'http', headers: this.ownHeaders() }),
      blame: (error) => (body?.hasFailed ? 'caller' : blameAxiosError(error, this.reached.get(error))),
      canRepeat: () => body?.canReplay ?? true,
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
    const attempt: InternalAxiosRequestConfig = {
      ...config,
      ...this.timeLeft(),
      baseURL: undefined,
      url,
      data: body ? Readable.fromWeb(body.open()).on('error', () => {}) : config.data,
      headers: changed ? withHeaders(config.headers, changed.headers) : config.headers,
      signal,
      httpAgent: observedAgent(config.httpAgent || http.globalAgent),
      httpsAgent: observedAgent(config.httpsAgent || https.globalAgent),
      beforeRedirect: (options, ...details) => {
        const isElsewhere =
          reached === 'elsewhere' || URL.parse(options['href'])?.origin !== new URL(url).origin;
        reached = isElsewhere ? 'elsewhere' : 'redirect';
        if (isElsewhere) connection.connected(undefined);
        if (isElsewhere && changed)
          options['headers'] = withoutHookChanges(options['headers'], this.ownHeaders(), changed.headers);
        config.beforeRedirect?.(options, ...details);
      },
    };
    const statusOf = ({ status }: AxiosResponse): number => (reached === 'elsewhere' ? REDIRECTED : status);
    try {
      const response = await observeRequest(
        () => this.sendOverHttp(attempt),
        (request) => observeConnection(request, connection),
      );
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

  private ownHeaders(): Headers {
    return new Headers(this.config.headers.toJSON(true) as Record<string, string>);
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

function observeConnection(request: ClientRequest, connection: ConnectionObserver): void {
  request.once('socket', (socket) => {
    if (!socket.connecting) return connection.connected(socket);
    connection.connecting();
    socket.once('encrypted' in socket ? 'secureConnect' : 'connect', () => connection.connected(socket));
  });
}

/** Keeps the spelling and the several values of what a hook left alone, and the `false` that withholds a header. */
function withHeaders(old: AxiosHeaders, changed: Headers): AxiosHeaders {
  const headers = new axios.AxiosHeaders(old);
  const before = new Headers(old.toJSON(true) as Record<string, string>);
  for (const name of before.keys()) if (!changed.has(name)) headers.delete(name);
  for (const name of changed.keys())
    if (before.get(name) !== changed.get(name)) headers.set(name, changed.get(name), true);
  return headers;
}
