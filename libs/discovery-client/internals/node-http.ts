// Relies on three things in `node:http` that Node does not document:
// - A response whose `shouldKeepAlive` is false says `Connection: close`. Setting that header with `setHeader` is public,
//   but on Node 20 a later `writeHead` with a list of headers then keeps only the last of several `Set-Cookie` lines.
// - A response keeps the text of the head that it has sent in `_header`. That is the only record of headers that were
//   passed to `writeHead` with no earlier `setHeader`, and the drain needs the content type to recognise an event stream.
// - An HTTP server stops listening when the `close` of its base class, `net.Server`, is called on it. Its own `close`
//   also cuts the idle connections, which would lose a request that a caller has just sent on one of them.
import { OutgoingMessage, type Server, type ServerResponse } from 'node:http';
import { Server as NetServer } from 'node:net';
import { type Log, PrivatePart } from '#common';

const KEEP_ALIVE = new PrivatePart(
  'Node',
  'ServerResponse.shouldKeepAlive',
  'Callers now keep their connections to a stopping app, so a request may be cut when the drain ends.',
);
const SENT_HEAD = new PrivatePart(
  'Node',
  'ServerResponse._header',
  'A stopping app may now wait for an event stream until muster.client.shutdown-timeout.',
);
const BASE_CLOSE = new PrivatePart(
  'Node',
  'net.Server as the base class of its HTTP servers',
  'A stopping app now cuts its idle connections at once, which may fail a request that was just sent on one.',
);

/** Warns if this version of Node lacks a field that `closeConnectionAfter` or `sentContentType` uses. */
export function checkResponseFields(log: Log, sample: object = new OutgoingMessage()): void {
  KEEP_ALIVE.check('shouldKeepAlive' in sample, log);
  SENT_HEAD.check('_header' in sample, log);
}

/** Makes `response` say `Connection: close`, and its connection end with it. Call this before its head is sent. */
export function closeConnectionAfter(response: ServerResponse): void {
  response.shouldKeepAlive = false;
}

/** Returns the content type in the head that `response` has sent, if it has sent one. */
export function sentContentType(response: ServerResponse & { _header?: unknown }): string | undefined {
  const head = response._header;
  return typeof head === 'string' ? /^content-type: (.*)/im.exec(head)?.[1] : undefined;
}

/** Stops `server` from accepting connections, and leaves all of its open connections as they are. */
export function closePortOnly(server: Server, log: Log): void {
  if (BASE_CLOSE.check(server instanceof NetServer, log)) NetServer.prototype.close.call(server);
  else server.close();
}
