import type { IncomingHttpHeaders } from 'node:http';
import { bodyText, type Format, type Style } from '#protocol';
import type { RequestContext } from './request-context.js';
import { HttpError } from './reply.js';

export const CONTENT_TYPES: Readonly<Record<Format, string>> = {
  json: 'application/json',
  xml: 'application/xml',
};

/**
 * Chooses the format of a list of instances as Eureka does: it is JSON whenever `Accept` mentions JSON, whatever the
 * `q` weights.
 */
export function listStyle(headers: IncomingHttpHeaders): Style {
  const format = headers.accept?.includes('json') ? 'json' : replyFormat(headers);
  return { format, compact: String(headers['x-eureka-accept']).toLowerCase() === 'compact' };
}

/**
 * Chooses between JSON and XML. The one that `Accept` names with the greater `q` weight wins, or the earlier one if the
 * weights are equal. A wildcard, or no header at all, gets XML, and a header that allows neither gets 406.
 */
export function replyFormat({ accept }: IncomingHttpHeaders): Format {
  if (!accept) return 'xml';
  const ranges = weighted(accept);
  const named = ranges.find(({ name }) => name === CONTENT_TYPES.json || name === CONTENT_TYPES.xml);
  if (named) return named.name === CONTENT_TYPES.json ? 'json' : 'xml';
  if (ranges.some(({ name }) => name === '*/*' || name === '*' || name === 'application/*')) return 'xml';
  throw new HttpError(406, 'Accept must allow application/json or application/xml');
}

export function acceptsGzip(headers: IncomingHttpHeaders): boolean {
  const encodings = headers['accept-encoding'];
  return encodings === 'gzip' || weighted(encodings ?? '').some(({ name }) => name.endsWith('gzip'));
}

/**
 * Returns the body as text, with its format. The format is never guessed: a browser lets any web page send a body
 * with no `Content-Type` to any server, so such a page could otherwise register instances.
 */
export function requestDocument(context: RequestContext): { text: string; format: Format } {
  const contentType = context.headers['content-type'] ?? '';
  const type = /^\s*(?:application|text)\/(?:[\w.-]+\+)?(json|xml)\s*(?:;|$)/i.exec(contentType)?.[1];
  if (!type) throw new HttpError(415, 'Content-Type must be application/json or application/xml');
  const text = bodyText(context.body, /charset\s*=\s*"?([^";\s]+)/i.exec(contentType)?.[1]);
  return { text, format: type.toLowerCase() === 'xml' ? 'xml' : 'json' };
}

/** Returns the items of an `Accept` or `Accept-Encoding` header by falling weight, without those of weight 0. */
export function weighted(header: string): { name: string; weight: number }[] {
  return header
    .toLowerCase()
    .split(',')
    .map((item) => ({
      name: item.split(';', 1)[0]!.trim(),
      weight: Number(/;\s*q=([\d.]+)/.exec(item)?.[1] ?? 1),
    }))
    .filter(({ weight }) => weight > 0)
    .sort((a, b) => b.weight - a.weight);
}
