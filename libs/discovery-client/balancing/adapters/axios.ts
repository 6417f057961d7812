import { isPromise } from 'node:util/types';
import { Axios, type AxiosAdapter, type InternalAxiosRequestConfig } from 'axios';
import { AxiosCall, type AxiosCallOptions } from '../axios/axios-call.js';
import { axiosOf } from '../axios/axios-copy.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { parseServiceUrl, resolveServiceUrl } from '../http/service-url.js';

// This empty export keeps the import in the published type declarations, which adds the call options to the CommonJS
// types of axios too.
export type {} from '../axios/commonjs-axios.cjs';
export type { AxiosCallOptions };

declare module 'axios' {
  // The options are inherited and not declared here, so that an app which declares its own `metadata` still compiles.
  interface AxiosRequestConfig extends AxiosCallOptions {}
}

export interface BalancedAxiosOptions {
  /**
   * Hosts that are not services, and are called as plain axios would call them. A string must equal the whole host
   * name.
   */
  externalHosts?: readonly (string | RegExp)[] | ((host: string) => boolean);
}

const withoutDefaults = new Axios({});

/** An axios `adapter` that takes the host of a URL for the name of a service. */
export function balancedAdapter(
  caller: ServiceCaller,
  { externalHosts = [] }: BalancedAxiosOptions = {},
): AxiosAdapter {
  const isExternal = typeof externalHosts === 'function' ? checked(externalHosts) : matcherOf(externalHosts);

  return async (config) => {
    const sendOverHttp = axiosOf(config).getAdapter('http');
    const text = urlOf(config);
    const target = resolveServiceUrl(text);
    if (config.socketPath || text.startsWith('data:') || (target && isExternal(target.service)))
      return sendOverHttp(config);
    const call = new AxiosCall(caller, target ?? parseOrThrow(text, config), config, sendOverHttp);
    return call.run();
  };
}

/**
 * Returns the request's full URL. `getUri` deep-copies the config that it is given, so it gets only the fields it
 * needs. The app's own data in the config may be circular.
 */
function urlOf(config: InternalAxiosRequestConfig): string {
  const { baseURL, url, allowAbsoluteUrls, adapter } = config;
  try {
    return withoutDefaults.getUri({ baseURL, url, allowAbsoluteUrls, adapter });
  } catch (error) {
    throw Object.assign(error as Error, { config });
  }
}

function parseOrThrow(text: string, config: InternalAxiosRequestConfig): ReturnType<typeof parseServiceUrl> {
  try {
    return parseServiceUrl(text);
  } catch (error) {
    throw Object.assign(error as TypeError, { isAxiosError: true, code: 'ERR_INVALID_URL', config });
  }
}

/**
 * Wraps the app's `externalHosts` function so that it throws if the function is async. A promise is truthy, and would
 * make every host external.
 */
function checked(isExternal: (host: string) => boolean): (host: string) => boolean {
  return (host) => {
    const answer: unknown = isExternal(host);
    if (isPromise(answer)) throw new TypeError('externalHosts must give true or false, and cannot be async.');
    return Boolean(answer);
  };
}

function matcherOf(hosts: readonly (string | RegExp)[]): (host: string) => boolean {
  const isHost = (host: unknown): boolean =>
    typeof host === 'string'
      ? /^([^\s/:*]+|\[[\da-f:.]+\])$/i.test(host)
      : typeof (host as RegExp)?.test === 'function';
  if (!Array.isArray(hosts) || !hosts.every(isHost))
    throw new TypeError(
      'externalHosts must be a function, or a list of regular expressions and of host names with no scheme, port or wildcard.',
    );
  return (host) =>
    hosts.some((each) => (typeof each === 'string' ? each.toLowerCase() === host : host.search(each) >= 0));
}
