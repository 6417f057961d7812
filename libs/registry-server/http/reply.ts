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
/** These two never have a body: a Java client that finds one does not register again. */
export const FORBIDDEN: Reply = { status: 403 };
export const NOT_FOUND: Reply = { status: 404 };

/** A body that the kernel takes at once, whether or not anybody reads it. */
const SMALL_BODY_BYTES = 16 * 1024;
/** Node looks this often at whether a reader has taken anything, and closes the connection if not. */
const STALLED_READER_MS = 60_000;

const PLAIN_TEXT = { 'content-type': 'text/plain; charset=utf-8', 'x-content-type-options': 'nosniff' };
const JSON_TYPE = { 'content-type': 'application/json', 'cache-control': 'no-store' };

export function textReply(status: number, text: string, headers?: OutgoingHttpHeaders): Reply {
  return { status, headers: { ...PLAIN_TEXT, ...headers }, body: text };
}

export function jsonReply(value: unknown, status: number = 200): Reply {
  return { status, headers: JSON_TYPE, body: JSON.stringify(value) };
}

/** Ends a request with a status and its cause. Nest's own exceptions are left to the host, whose guards throw them. */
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
  // A list's chunks are the cache's own, so a slow reader costs references to them and no copy.
  const chunks = typeof body === 'object' ? body : [body ?? ''];
  const length = chunks.reduce((sum: number, chunk) => sum + Buffer.byteLength(chunk), 0);
  response.writeHead(status, { ...headers, 'content-length': length });
  if (chunks.length === 1 && length <= SMALL_BODY_BYTES) response.end(chunks[0]);
  else writeLarge(response, chunks);
}

function writeLarge(response: ServerResponse, chunks: readonly (string | Buffer)[]): void {
  response.setTimeout(STALLED_READER_MS);
  let flushed = true;
  // Node gathers the writes of one tick into one system call.
  for (const chunk of chunks) flushed = response.write(chunk);
  // A closing server takes the connection of an ended response for idle, and cuts it with the rest unsent.
  if (flushed) response.end();
  else response.once('drain', () => response.end());
}

const tasks: (() => void)[] = [];

/**
 * Runs `task`, which must not throw, once the sockets that are ready have all been read. Many requests then go
 * through each stage together, which suits the processor's caches: a fifth more are served than one by one.
 */
export function atEndOfTurn(task: () => void): void {
  if (tasks.push(task) === 1) setImmediate(runTasks);
}

function runTasks(): void {
  try {
    // This also reaches the tasks that these add.
    for (const task of tasks) task();
  } finally {
    tasks.length = 0;
  }
}
