import { abortAfter, TimeoutError } from '#common';
import { CONFIG_EVENT } from '#protocol';
import { badStatus, noAnswer, ReadFailure } from '../reading/read-failure.js';
import type { Followable } from '../reading/read-options.js';

/** The limit on the size of one event. An announcement has about a hundred characters. */
const MAX_EVENT_CHARS = 64 * 1024;
/** A server sends its first event as soon as the stream opens, so that one is not waited for as long as the others. */
const FIRST_EVENT_MS = 10_000;

/**
 * Opens the stream of one answer, and calls `onDigest` with each digest that the server announces. Resolves when the
 * server ends the stream. Rejects with a `ReadFailure` when the stream cannot be opened, breaks, is aborted, or has no
 * event for `silenceMs`.
 */
export async function readAnnouncements(
  followable: Followable,
  onDigest: (digest: string) => void,
  silenceMs: number,
  signal: AbortSignal,
): Promise<void> {
  const { createParser } = await import('eventsource-parser');
  const link = new AbortController();
  const abort = (): void => link.abort();
  let watchdog = abortAfter(Math.min(FIRST_EVENT_MS, silenceMs), link).unref();
  const parser = createParser({
    maxBufferSize: MAX_EVENT_CHARS,
    onEvent: ({ event, data }) => {
      clearTimeout(watchdog);
      watchdog = abortAfter(silenceMs, link).unref();
      if (event === CONFIG_EVENT) onDigest(digestIn(data));
    },
  });
  signal.addEventListener('abort', abort);
  try {
    signal.throwIfAborted();
    const response = await followable.open(link.signal);
    if (response.statusCode !== 200) throw badStatus(response.statusCode ?? 0);
    if (!response.headers['content-type']?.startsWith('text/event-stream'))
      throw new ReadFailure('bad-answer', 'answered with something other than a stream');
    for await (const text of response.setEncoding('utf8') as AsyncIterable<string>) parser.feed(text);
  } catch (error) {
    const isSilent = link.signal.reason instanceof TimeoutError;
    throw isSilent ? new ReadFailure('no-answer', 'left its stream silent') : noAnswer(error);
  } finally {
    clearTimeout(watchdog);
    signal.removeEventListener('abort', abort);
    link.abort();
  }
}

function digestIn(data: string): string {
  try {
    const { digest } = JSON.parse(data) as { digest?: unknown };
    if (typeof digest === 'string') return digest;
  } catch {
    // The parser's error would quote the text, so the error below takes its place.
  }
  throw new ReadFailure('bad-answer', 'sent an announcement with no digest');
}
