import type { Readable } from 'node:stream';
import { abortAfter, timerDelay } from '#common';
import {
  decodeWatchMessage,
  PING_OVERDUE_MS,
  RENEWS_EVERYWHERE_HEADER,
  watchPath,
  type WatchMessage,
  type WatchRequest,
} from '#protocol';
import type { HttpHead } from '../transport/exchange.js';
import type { HttpTransport } from '../transport/http-transport.js';
import { connectionFailure, RegistryError, unexpectedStatus } from '../transport/registry-error.js';
import type { ServiceUrl } from '../transport/service-url.js';

const HELLO_TIMEOUT_MS = 5000;
/** A stream counts as silent when nothing has arrived for this many of the node's ping intervals. */
const MISSED_PINGS = 3;
/** The limit on the size of one event. It is far above the size of the largest instance that a registry accepts. */
const MAX_EVENT_CHARS = 16 * 2 ** 20;

/**
 * The connection stayed open but no data arrived. Either the connection is dead, or a proxy is buffering the events.
 */
export class SilentStreamError extends RegistryError {
  constructor(server: ServiceUrl, waitedMs: number) {
    super('unreachable', `${server.href} sent nothing on its stream for ${waitedMs} ms`);
  }
}

export interface WatchOptions extends WatchRequest {
  /** The id of the last event that the reader has applied. The node resumes the stream from there if it can. */
  readonly position?: string;
  readonly signal?: AbortSignal;
  /** Is called with the response's status and headers if the response is a stream. Throwing from it ends the stream. */
  readonly onOpen?: (head: HttpHead) => void;
  /** Is called when the node's regular ping is late, which is some time before the stream is given up as silent. */
  readonly onOverdue?: () => void;
  /**
   * Whether the client has the URLs of other nodes. If so, and `onOverdue` is given, the request promises the registry
   * that this instance sends every node a heartbeat when a ping is late.
   */
  readonly knowsOtherNodes?: boolean;
  /** The most bytes that the node may send before its `synced` message, which ends the initial snapshot. */
  readonly maxSnapshotBytes?: number;
  /** How long the node may take to send `hello`, its first message. It can only shorten the default of 5 s. */
  readonly helloTimeoutMs?: number;
  /** When true, the stream's socket and timers do not keep the process alive. */
  readonly background?: boolean;
}

/**
 * Opens the event stream of one registry node, and yields its messages in the batches in which they arrive. The
 * generator returns when the node ends the stream. It throws a `RegistryError` when the stream cannot be opened,
 * breaks, falls silent or is aborted.
 */
export async function* watchStream(
  http: Pick<HttpTransport, 'open'>,
  server: ServiceUrl,
  options: WatchOptions,
): AsyncGenerator<WatchMessage[]> {
  const { createParser } = await import('eventsource-parser');
  const { signal, background, maxSnapshotBytes = Infinity, helloTimeoutMs = Infinity } = options;
  const link = new AbortController();
  const abort = (): void => link.abort(signal?.reason);
  const startWatchdog = (ms: number): NodeJS.Timeout => {
    const timer = abortAfter(ms, link, () => new SilentStreamError(server, ms));
    return background ? timer.unref() : timer;
  };
  let watchdog = startWatchdog(Math.min(helloTimeoutMs, HELLO_TIMEOUT_MS));
  let overdue: NodeJS.Timeout | undefined;
  let isSynced = false;
  let snapshotBytes = 0;
  const batch: WatchMessage[] = [];
  const parser = createParser({
    maxBufferSize: MAX_EVENT_CHARS,
    onEvent: (event) => {
      const message = decodeWatchMessage(event);
      if (message) batch.push(message);
      if (message?.type === 'synced') isSynced = true;
      if (message?.type !== 'hello') return;
      clearTimeout(watchdog);
      watchdog = startWatchdog(MISSED_PINGS * message.keepAliveMs);
      if (options.onOverdue)
        overdue ??= setTimeout(options.onOverdue, timerDelay(message.keepAliveMs + PING_OVERDUE_MS)).unref();
    },
  });
  signal?.addEventListener('abort', abort);
  try {
    signal?.throwIfAborted();
    const body = await open(http, server, options, link.signal);
    const decoder = new TextDecoder();
    for await (const chunk of body as AsyncIterable<Buffer>) {
      if (!isSynced) snapshotBytes += chunk.length;
      if (snapshotBytes > maxSnapshotBytes)
        throw new RegistryError(
          'refused',
          `${server.href} sent a snapshot of over ${maxSnapshotBytes} bytes`,
        );
      parser.feed(decoder.decode(chunk, { stream: true }));
      watchdog.refresh();
      overdue?.refresh();
      if (batch.length > 0) yield batch.splice(0);
    }
  } catch (error) {
    throw connectionFailure(server, link.signal.aborted ? link.signal.reason : error);
  } finally {
    clearTimeout(watchdog);
    clearTimeout(overdue);
    signal?.removeEventListener('abort', abort);
    link.abort();
  }
}

async function open(
  http: Pick<HttpTransport, 'open'>,
  server: ServiceUrl,
  options: WatchOptions,
  signal: AbortSignal,
): Promise<Readable> {
  const { position, background, onOverdue, knowsOtherNodes } = options;
  const { body, ...head } = await http.open(server, {
    method: 'GET',
    path: watchPath(options),
    headers: {
      accept: 'text/event-stream',
      ...(position && { 'last-event-id': position }),
      ...(onOverdue && knowsOtherNodes && { [RENEWS_EVERYWHERE_HEADER]: 'true' }),
    },
    signal,
    background,
    // The transport's timeout is off, because only the node's `hello` message says how long a silence is normal.
    // The watchdog in `watchStream` enforces that limit.
    timeoutMs: 0,
  });
  if (head.status !== 200 || !String(head.headers['content-type']).startsWith('text/event-stream'))
    throw unexpectedStatus({ ...head, text: '' });
  options.onOpen?.(head);
  return body;
}
