import type { Readable } from 'node:stream';
import axios, {
  Axios,
  type AxiosAdapter,
  type AxiosError,
  type AxiosHeaders,
  type AxiosResponse,
  type GenericAbortSignal,
} from 'axios';
import type { Blame } from '../calling/call.js';
import { failedToConnect } from '../calling/connection-errors.js';
import { explainedCall } from '../calling/explained-call.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { httpPortOf, isIdempotent, isSafe, parseServiceUrl, urlOnInstance } from '../http/service-url.js';

declare module 'axios' {
  interface AxiosRequestConfig {
    /** Calls with one key go to one instance while it is listed. */
    affinityKey?: string;
  }
}

/** Cancellations, bad options and exceeded limits, which another instance would not cure. */
const CALLER_CODES = /^ERR_(CANCELED|BAD_OPTION|BAD_REQUEST|FR_|NOT_SUPPORT|INVALID_(CHAR|HTTP_TOKEN|ARG))/;

/** Axios rejects a status that it does not accept, but to the balancer that is an answer like any other. */
interface Answer {
  readonly response: AxiosResponse;
  readonly rejection?: AxiosError;
}

/** An axios `adapter` that takes the host of every URL for the name of a service. */
export function balancedAdapter(caller: ServiceCaller): AxiosAdapter {
  const sendOverHttp = axios.getAdapter('http');
  const withoutDefaults = new Axios({});

  return async (config) => {
    const { service, url } = parseServiceUrl(withoutDefaults.getUri({ ...config, params: undefined }));
    let wasRedirected = false;
    const { response, rejection } = await explainedCall<Answer>(caller, service, {
      portOf: httpPortOf,
      idempotent: isIdempotent(config.method ?? 'GET'),
      safe: isSafe(config.method ?? 'GET'),
      signal: config.signal && nativeSignal(config.signal),
      send: async (instance, signal, prepared) => {
        wasRedirected = false;
        try {
          const response = await sendOverHttp({
            ...config,
            baseURL: undefined,
            url: urlOnInstance(url, instance, prepared?.basePath),
            headers: prepared?.changed
              ? withHeaders(config.headers, prepared.changed.headers)
              : config.headers,
            signal,
            beforeRedirect: (...details) => {
              wasRedirected = true;
              config.beforeRedirect?.(...details);
            },
          });
          return { response };
        } catch (error) {
          if (!axios.isAxiosError(error)) throw error;
          // An interceptor that sends `error.config` again must get the service's name, not this instance.
          error.config = config;
          if (error.response && config.validateStatus?.(error.response.status) === false) {
            return { response: error.response, rejection: error };
          }
          throw error;
        }
      },
      outgoing: () => ({
        protocol: 'http',
        headers: new Headers(config.headers.toJSON(true) as Record<string, string>),
      }),
      affinityKey: config.affinityKey,
      blame: (error) => blameAxiosError(error, wasRedirected),
      canRepeat: () => !isStream(config.data),
      header: (name) => config.headers.get(name)?.toString(),
      statusOf: (answer) => answer.response.status,
      retryAfterOf: ({ response }) => response.headers['retry-after'] as string | undefined,
      discard: ({ response: { data } }) => void (isStream(data) && data.destroy()),
    });
    response.config = config;
    if (rejection) throw rejection;
    return response;
  };
}

/** Axios marks a header that it must not add by `false`, which `Headers` cannot hold. */
function withHeaders(old: AxiosHeaders, headers: Headers): AxiosHeaders {
  const withheld = Object.entries(old).filter(([name, value]) => value === false && !headers.has(name));
  return new axios.AxiosHeaders(Object.fromEntries([...withheld, ...headers]));
}

/** Axios also takes a polyfill's signal. */
function nativeSignal(signal: GenericAbortSignal): AbortSignal {
  if (signal instanceof AbortSignal) return signal;
  const controller = new AbortController();
  if (signal.aborted) controller.abort();
  signal.addEventListener?.('abort', () => controller.abort());
  return controller.signal;
}

function blameAxiosError(error: unknown, wasRedirected: boolean): Blame {
  if (failedToConnect(error)) return wasRedirected ? 'instance' : 'unsent';
  if (!axios.isAxiosError(error) || CALLER_CODES.test(error.code ?? '')) return 'caller';
  return error.message.startsWith('maxContentLength') ? 'caller' : 'instance';
}

function isStream(data: unknown): data is Readable {
  return typeof (data as Partial<Readable> | null | undefined)?.pipe === 'function';
}
