import type { HttpSettings } from '../settings/http-settings.js';

/** Splits a path at its slashes. Repeated slashes, and one at the end, make no difference. */
export function segmentsOf(path: string): string[] {
  // Every heartbeat comes through here, and this loop is faster than `split` followed by `filter`.
  const segments: string[] = [];
  let from = 0;
  while (from < path.length) {
    const slash = path.indexOf('/', from);
    const to = slash < 0 ? path.length : slash;
    if (to > from) segments.push(path.slice(from, to));
    from = to + 1;
  }
  return segments;
}

/**
 * Returns the `http://host` that a client puts before the path when it believes that it talks to a proxy, or an empty
 * string if `url` has none.
 */
export function originIn(url: string): string {
  return url.startsWith('/') ? '' : (/^https?:\/\/[^/?#]*/i.exec(url)?.[0] ?? '');
}

export function pathOf(segments: readonly string[]): string {
  return `/${segments.join('/')}`;
}

/** Whether the path of `segments` is the path of `root`, or lies below it. */
export function isWithin(root: readonly string[], segments: readonly string[]): boolean {
  return root.every((part, at) => segments[at] === part);
}

/** Returns `server.servlet.context-path` in a form that can stand before a path: empty, or like `/registry`. */
export function contextPathOf({ contextPath }: HttpSettings): string {
  const segments = segmentsOf(contextPath);
  return segments.length > 0 ? pathOf(segments) : '';
}

/** Whether the percent escapes in `text` are valid UTF-8. */
export function isDecodable(text: string): boolean {
  try {
    decodeURIComponent(text);
    return true;
  } catch {
    return false;
  }
}

/** Decodes the escapes that no URL needs, such as `%61` for `a`, and leaves the others (RFC 3986, 6.2.2.2). */
export function decodeUnreserved(path: string): string {
  return path.replace(/%([0-7][\da-f])/gi, (escape, hex: string) => {
    const character = String.fromCharCode(Number.parseInt(hex, 16));
    return /[\w.~-]/.test(character) ? character : escape;
  });
}
