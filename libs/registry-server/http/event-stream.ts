import type { OutgoingHttpHeaders } from 'node:http';
import type { RequestContext } from './request-context.js';

const HEADERS = {
  'content-type': 'text/event-stream; charset=utf-8',
  // `no-transform` keeps compression middleware from buffering the events, and `x-accel-buffering` does the
  // same for nginx.
  'cache-control': 'no-store, no-transform',
  'x-accel-buffering': 'no',
};

/**
 * Writes the head of a stream of server-sent events. Returns false, and ends the response, if nobody will read the
 * events.
 */
export function beginEventStream(
  { request, response }: RequestContext,
  headers: OutgoingHttpHeaders,
): boolean {
  // Removing this header turns off chunked encoding, so the body simply ends when the connection closes.
  // Each event is then one write to the socket, where a chunk would take four. This only saves work:
  // clients read a chunked stream just as well.
  response.removeHeader('transfer-encoding');
  // The connection closes with the stream, since an idle keep-alive connection would keep a stopping server
  // open. HTTP/2 forbids this header.
  const closing = request.httpVersionMajor === 2 ? {} : { connection: 'close' };
  response.writeHead(200, { ...headers, ...HEADERS, ...closing });
  // A client may have disconnected while a guard or middleware was running. Its `close` event has then
  // already fired, so a stream opened for it would never be cleaned up.
  const hasReader = request.method !== 'HEAD' && !request.socket.destroyed;
  if (!hasReader) response.end();
  return hasReader;
}
