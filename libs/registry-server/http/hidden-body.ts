import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';

/** The headers by which body parsers tell that a request has a body for them. */
const BODY_HEADERS = ['content-type', 'content-length', 'transfer-encoding'];

const hiddenHeaders = new WeakMap<IncomingMessage, IncomingHttpHeaders>();

/**
 * Makes a request look as if it had no body, so that the host app's parsers leave it unread. Their limits and formats
 * are not Eureka's: Nest's JSON parser, for one, refuses more than 100 kB.
 */
export function hideBody(request: IncomingMessage): void {
  const { headers } = request;
  const names = BODY_HEADERS.filter((name) => name in headers);
  if (names.length === 0) return;
  hiddenHeaders.set(request, Object.fromEntries(names.map((name) => [name, headers[name]])));
  for (const name of names) delete headers[name];
  // Middleware that merely listens for data would otherwise start the stream before the registry reads it.
  request.pause();
}

/** Undoes `hideBody`. It does nothing to a request whose body was not hidden. */
export function revealBody(request: IncomingMessage): void {
  const headers = hiddenHeaders.get(request);
  if (headers) Object.assign(request.headers, headers);
}
