import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';

export interface Reply {
  readonly status: number;
  readonly headers?: OutgoingHttpHeaders;
  readonly body?: string | readonly Buffer[];
}

/** A handler returns this when it writes to `context.response` itself. */
export const STREAMING: Reply = { status: 0 };

export const OK: Reply = { status: 200 };
export const NO_CONTENT: Reply = { status: 204 };
/** A 403 or 404 never has a body, because a Java client that finds one there does not register again. */
export const FORBIDDEN: Reply = { status: 403 };
export const NOT_FOUND: Reply = { status: 404 };

export const RETRY_SOON: OutgoingHttpHeaders = { 'retry-after': '1' };

/** The kernel's send buffer takes a body up to this size at once, even if the client reads nothing. */
const SMALL_BODY_BYTES = 16 * 1024;
/** Node closes the connection of a client that has read nothing of a large body for this long. */
const STALLED_READER_MS = 60_000;

const PLAIN_TEXT = { 'content-type': 'text/plain; charset=utf-8', 'x-content-type-options': 'nosniff' };
const JSON_TYPE = { 'content-type': 'application/json', 'cache-control': 'no-store' };

export function textReply(status: number, text: string, headers?: OutgoingHttpHeaders): Reply {
  return { status, headers: { ...PLAIN_TEXT, ...headers }, body: text };
}

export function jsonReply(value: unknown, status: number = 200): Reply {
  return { status, headers: JSON_TYPE, body: JSON.stringify(value) };
}

/**
 * Ends a request with a status and a message that gives the cause. It is not one of Nest's `HttpException`s, so that
 * the registry's filter can catch this class and leave the exceptions of a host app's guards to the host.
 */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    cause: string = '',
    readonly headers?: OutgoingHttpHeaders,
  ) {
    super(cause);
  }
}

export function writeReply(response: ServerResponse, { status, headers, body }: Reply): void {
  if (status === STREAMING.status || response.headersSent) return;
  if (body === undefined && headers === undefined) {
    response.statusCode = status;
    atEndOfTurn(() => response.end());
    return;
  }
  // A list of instances comes as several buffers that the response cache owns. They are written without being joined,
  // so a slow client costs no copy.
  const chunks = typeof body === 'object' ? body : [body ?? ''];
  const length = chunks.reduce((sum: number, chunk) => sum + Buffer.byteLength(chunk), 0);
  response.writeHead(status, { ...headers, 'content-length': length });
  if (chunks.length === 1 && length <= SMALL_BODY_BYTES) response.end(chunks[0]);
  else writeLarge(response, chunks);
}

function writeLarge(response: ServerResponse, chunks: readonly (string | Buffer)[]): void {
  response.setTimeout(STALLED_READER_MS);
  let flushed = true;
  // Many writes are cheap here, because Node gathers those of one tick into one system call.
  for (const chunk of chunks) flushed = response.write(chunk);
  // The response ends only when its data has left. A server that is closing counts the connection of an ended
  // response as idle, and would cut it with part of the body unsent.
  if (flushed) response.end();
  else response.once('drain', () => response.end());
}

const tasks: (() => void)[] = [];

/**
 * Runs `task` at the end of this turn of the event loop, when Node has read all the sockets that were ready. The task
 * must not throw. Many requests then go through each stage together, which suits the processor's caches: the server
 * answers a fifth more of them than it does one by one.
 */
export function atEndOfTurn(task: () => void): void {
  if (tasks.push(task) === 1) setImmediate(runTasks);
}

function runTasks(): void {
  try {
    // A task may add further tasks to the list, and this loop runs those too.
    for (const task of tasks) task();
  } finally {
    tasks.length = 0;
  }
}
