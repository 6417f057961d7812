import type { ServiceInstance } from '../../discovery/service-instance.js';

const IDEMPOTENT_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE']);

export function isIdempotent(method: string): boolean {
  return IDEMPOTENT_METHODS.has(method.toUpperCase());
}

/** Parses a URL whose host is a service's name. Its errors never repeat the URL, which may hold secrets. */
export function parseServiceUrl(text: string): URL {
  const absolute = text.replace(/^lb:/i, 'http:');
  const url = URL.canParse(absolute) ? new URL(absolute) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new TypeError(
      'A call to a service needs a URL such as http://orders/path, with its name as the host.',
    );
  }
  if (url.username || url.password) {
    throw new TypeError(
      `The URL of a call to "${url.hostname}" holds credentials. Send an Authorization header.`,
    );
  }
  return url;
}

/** A call that asks for https never goes out in the clear, whatever the instance registered. */
export function urlOnInstance(url: URL, instance: ServiceInstance): string {
  const origin = url.protocol === 'https:' ? instance.uri.replace(/^http:/, 'https:') : instance.uri;
  return origin + url.pathname + url.search;
}
