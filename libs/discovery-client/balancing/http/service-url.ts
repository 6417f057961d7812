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
  /** In lower case. */
  readonly service: string;
  /** Its host is a stand-in where no URL can have the name as its host. */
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
 * `undefined` unless it is an http, https or lb URL. The name is read from the text, because the URL standard takes a
 * host that ends in a number, such as `orders-1.0`, for an IPv4 address, and turns `bücher` into Punycode.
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

/** For `Call.portOf`. */
export function httpPortOf({ port }: ServiceInstance): number {
  return port;
}

/** A call that asks for https never goes out in the clear, whatever the instance registered. */
export function urlOnInstance(url: URL, instance: ServiceInstance, basePath: string = ''): string {
  const origin = url.protocol === 'https:' ? instance.uri.replace(/^http:/, 'https:') : instance.uri;
  // Cut from the text, because `search` does not show an empty query.
  const rest = url.href.slice(url.href.indexOf('/', url.protocol.length + 2));
  const login = url.username || url.password ? `${url.username}:${url.password}@` : '';
  return (login ? origin.replace('//', () => `//${login}`) : origin) + basePath + rest;
}
