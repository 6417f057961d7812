// A subscription is a request that stays open to receive future events, such as an event stream or a long poll. It does
// not end by itself, so a stopping app that waited for it would always run into its timeout. The drains skip
// subscriptions, which stay open until the app's own hooks or Nest end them, as they would without Muster.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { sentContentType } from '../internals/node-http.js';

/**
 * A streamed answer that has begun, and has then sent nothing for this long, counts as a subscription, which a stopping
 * app does not wait for.
 */
export const SILENCE_MS = 1000;

/** Socket.IO's protocol puts its version (`EIO`) and its transport in the query of every request that it polls with. */
const SOCKET_IO_POLLING = /^(?=.*[?&]EIO=\d)(?=.*[?&]transport=polling(?:&|$))/;
const EVENT_STREAM = 'text/event-stream';

/**
 * Whether `response` carries server-sent events. While it has no content type yet, it counts as an event stream if the
 * request accepts that type and no other, as the request of a browser's `EventSource` does.
 */
export function isEventStream(response: ServerResponse): boolean {
  const type = response.getHeader('content-type') ?? sentContentType(response);
  return type ? String(type).startsWith(EVENT_STREAM) : response.req.headers.accept === EVENT_STREAM;
}

/** Whether `request` belongs to a Socket.IO client that polls. Such a client receives with GET and sends with POST. */
export function usesSocketIoPolling({ url = '' }: IncomingMessage): boolean {
  return SOCKET_IO_POLLING.test(url);
}

/**
 * Whether `request` is Socket.IO's long poll. Other long polls cannot be told from slow calls until they have sent their
 * headers, so the drain waits for them.
 */
export function isSocketIoPoll(request: IncomingMessage): boolean {
  return request.method === 'GET' && usesSocketIoPolling(request);
}
