import { unescape } from 'node:querystring';
import { domainToUnicode } from 'node:url';
import type { ServiceInstance } from '#eureka-client';

const IDEMPOTENT_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE']);
const WRITTEN_HOST = /^(https?:\/\/)([^\s/\\?#@:[\]]+)(?=(?::\d*)?(?:[/\\?#]|$))/i;

export function isIdempotent(method: string): boolean {
  return IDEMPOTENT_METHODS.has(method.toUpperCase());
}

export function isSafe(method: string): boolean {
  return /^(GET|HEAD)$/i.test(method);
}

export interface ServiceTarget {
  /** The name of the service, in lower case. */
  readonly service: string;
  /**
   * The parsed URL. If the service's name is not a valid host, such as `orders-1.0`, the URL has a placeholder host.
   */
  readonly url: URL;
}

/** Parses a URL whose host is a service's name. Its errors never repeat the URL, which may hold secrets. */
export function parseServiceUrl(text: string): ServiceTarget {
  const parsed = resolveServiceUrl(text);
  if (!parsed) {
    throw new TypeError(
      'A call to a service needs a URL such as http://orders/path, with its name as the host.',
    );
  }
  if (parsed.url.username || parsed.url.password) {
    throw new TypeError(
      `The URL of a call to "${parsed.service}" holds credentials. Send an Authorization header.`,
    );
  }
  return parsed;
}

/**
 * Splits a URL into the service's name and the parsed URL, or returns `undefined` unless its scheme is http, https or
 * lb. The name is read from the original text, because the URL parser takes a host that ends in a number, such as
 * `orders-1.0`, for an IPv4 address, and turns `bücher` into Punycode.
 */
export function resolveServiceUrl(given: string): ServiceTarget | undefined {
  const text = given.replace(/^lb:/i, 'http:');
  const [start = '', scheme, host] = WRITTEN_HOST.exec(text) ?? [];
  const written = host && unescape(host).toLowerCase();
  const url =
    URL.parse(text) ??
    (written
      ? URL.parse(`${scheme}${Buffer.from(written).toString('hex')}.invalid${text.slice(start.length)}`)
      : null);
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') return undefined;
  const name = written ?? url.hostname;
  return { url, service: (name.includes('xn--') && domainToUnicode(name)) || name };
}

/** Returns the port that an HTTP call uses, which is the one that the instance has registered. */
export function httpPortOf({ port }: ServiceInstance): number {
  return port;
}

/**
 * Rewrites a service's URL so that it points at one instance. An https URL stays https even if the instance has
 * registered as not secure, so that such a call is never sent unencrypted.
 */
export function urlOnInstance(url: URL, instance: ServiceInstance, basePath: string = ''): string {
  const origin = url.protocol === 'https:' ? instance.uri.replace(/^http:/, 'https:') : instance.uri;
  // The path and query are cut from `href`, because `url.search` drops a `?` that has nothing after it.
  const rest = url.href.slice(url.href.indexOf('/', url.protocol.length + 2));
  const login = url.username || url.password ? `${url.username}:${url.password}@` : '';
  return (login ? origin.replace('//', () => `//${login}`) : origin) + basePath + rest;
}
