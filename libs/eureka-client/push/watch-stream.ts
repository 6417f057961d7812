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
const MISSED_PINGS = 3;
/** Far above the largest instance that a registry takes. */
const MAX_EVENT_CHARS = 16 * 2 ** 20;

/** The link stayed open but nothing came: it is dead, or a proxy holds events back. */
export class SilentStreamError extends RegistryError {
  constructor(server: ServiceUrl, waitedMs: number) {
    super('unreachable', `${server.href} sent nothing on its stream for ${waitedMs} ms`);
  }
}

export interface WatchOptions extends WatchRequest {
  /** The latest position that the reader has. */
  readonly position?: string;
  readonly signal?: AbortSignal;
  /** Called with the answer's head if it is a stream. If it throws, so does the stream. */
  readonly onOpen?: (head: HttpHead) => void;
  /** Called when a ping is overdue, while the stream is still given time. */
  readonly onOverdue?: () => void;
  /** Whether the client has the URLs of other nodes, and so can promise that `onOverdue` reaches them. */
  readonly knowsOtherNodes?: boolean;
  /** The most text that may come before `synced`. */
  readonly maxSnapshotBytes?: number;
  /** Shortens the time that the node has to greet. */
  readonly helloTimeoutMs?: number;
  /** The stream does not hold the process open. */
  readonly background?: boolean;
}

/**
 * One stream from one node, as the batches of messages that arrive together. It ends when the node ends it. It
 * throws a `RegistryError` when it cannot be opened, breaks, falls silent or is aborted.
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
  let snapshotBytes: number | undefined = 0;
  const batch: WatchMessage[] = [];
  const parser = createParser({
    maxBufferSize: MAX_EVENT_CHARS,
    onEvent: (event) => {
      const message = decodeWatchMessage(event);
      if (message) batch.push(message);
      if (message?.type === 'synced') snapshotBytes = undefined;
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
      if (snapshotBytes !== undefined && (snapshotBytes += chunk.length) > maxSnapshotBytes)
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
    // Only `hello` tells how long a silence is normal, so the transport's own limit is off.
    timeoutMs: 0,
  });
  if (head.status !== 200 || !String(head.headers['content-type']).startsWith('text/event-stream'))
    throw unexpectedStatus({ ...head, text: '' });
  options.onOpen?.(head);
  return body;
}
