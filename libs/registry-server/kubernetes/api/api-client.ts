import type { IncomingMessage } from 'node:http';
import { type Clock, messageOf } from '#common';
import { HEAP_BYTES } from '../../settings/memory.js';
import type { ApiAccess } from './api-access.js';
import type { Collection, Query, Verb } from './collection.js';
import { Connections } from './connections.js';
import { readToken } from './credential-files.js';
import { arrayOf, type Json, objectOf, parseObject, textOf } from './json.js';
import { type Asked, foreignAnswer, overLimit, refusalOf } from './refusals.js';
import { after, jittered } from './timers.js';

const MIB = 1024 * 1024;
/** A page takes several times its size while it is parsed. */
const MAX_PAGE_BYTES = Math.min(Math.max(Math.floor(HEAP_BYTES / 8 / MIB), 8), 64) * MIB;
/** Kubernetes stores at most 1.5 MiB for an object, which can grow several times over as JSON. */
const MAX_EVENT_BYTES = 16 * MIB;
const MAX_REFUSAL_BYTES = 64 * 1024;
/** The API server itself gives up on a list after 60 s. */
const PAGE_TIMEOUT_MS = 65_000;
/**
 * The server is asked to end each watch after between half of this time and all of it. That end is the only sure sign
 * that the connection still works, since a server need not send bookmarks.
 */
const WATCH_SECONDS = 80;
/** A watch that the server has not ended this long after it should have is taken to be dead. */
const WATCH_GRACE_MS = 10_000;
const NEWLINE = 0x0a;
const EVENT_TYPES: readonly unknown[] = ['ADDED', 'MODIFIED', 'DELETED', 'BOOKMARK'];

export interface Page {
  readonly items: readonly unknown[];
  readonly version: string;
  /** What to send as `continue` for the next page, if there is one. */
  readonly next: string | undefined;
}

export interface WatchEvent {
  readonly type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK';
  readonly object: Json;
  /** The version from which a later watch goes on after this event. */
  readonly version: string | undefined;
}

export interface WatchListener {
  opened(): void;
  received(event: WatchEvent): void;
}

interface Request {
  readonly verb: Verb;
  readonly collection: Collection;
  readonly query: Query;
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

type Chunks = AsyncIterable<Buffer>;

/** Makes single requests to the API server. A method rejects with an `ApiError`, or with the reason of its signal. */
export class ApiClient {
  private readonly connections: Connections;

  constructor(
    private readonly access: ApiAccess,
    private readonly clock: Clock,
  ) {
    this.connections = new Connections(access);
  }

  /** Reads one page of a list. Nothing but a list of the right kind counts, so no other answer can pass as empty. */
  page(
    collection: Collection,
    query: Query,
    signal: AbortSignal,
    timeoutMs = PAGE_TIMEOUT_MS,
  ): Promise<Page> {
    return this.send({ verb: 'list', collection, query, timeoutMs, signal }, async (chunks, asked) => {
      const list = await readObject(chunks, MAX_PAGE_BYTES);
      if (!list) throw overLimit(collection, `${MAX_PAGE_BYTES / MIB} MiB in one answer`);
      const metadata = objectOf(list['metadata']);
      const version = textOf(metadata['resourceVersion']);
      // An empty list of metadata has `null` as its items.
      const hasItems = list['items'] === null || Array.isArray(list['items']);
      if (!collection.hasKind('list', list['kind']) || !version || !hasItems) throw foreignAnswer(asked);
      return { items: arrayOf(list['items']), version, next: textOf(metadata['continue']) };
    });
  }

  /** Reports the changes after `version`, and resolves when the server ends the watch in good order. */
  watch(
    collection: Collection,
    version: string,
    listener: WatchListener,
    signal: AbortSignal,
  ): Promise<void> {
    const seconds = Math.round(jittered(WATCH_SECONDS));
    const query = {
      watch: 'true',
      resourceVersion: version,
      allowWatchBookmarks: 'true',
      timeoutSeconds: String(seconds),
    };
    const timeoutMs = seconds * 1000 + WATCH_GRACE_MS;
    return this.send({ verb: 'watch', collection, query, timeoutMs, signal }, async (chunks, asked) => {
      listener.opened();
      await readLines(chunks, collection, (line) => {
        signal.throwIfAborted();
        if (line.trim() !== '') listener.received(eventOf(line, asked));
      });
    });
  }

  closeConnections(): void {
    this.connections.closeAll();
  }

  private async send<T>(request: Request, read: (chunks: Chunks, asked: Asked) => Promise<T>): Promise<T> {
    const { verb, collection, query, timeoutMs, signal } = request;
    signal.throwIfAborted();
    const token = this.access.tokenFile && readToken(this.access.tokenFile);
    const asked = { verb, collection, token, isPlain: this.access.url.startsWith('http:') };
    const headers = {
      accept: collection.accept(verb),
      'user-agent': 'muster',
      ...(token && { authorization: `Bearer ${token}` }),
    };
    const ending = new AbortController();
    const follow = (): void => ending.abort(signal.reason);
    signal.addEventListener('abort', follow);
    const cancelDeadline = after(this.clock, timeoutMs, () => {
      // The idle connections may lead to the same hung server, while a new one may reach another.
      this.connections.closeIdle();
      ending.abort(this.connections.unreachable(`it has not answered within ${timeoutMs / 1000} s`));
    });
    try {
      const response = await this.connections.get(collection.path(query), headers, ending.signal);
      const chunks = this.chunksOf(response);
      if (response.statusCode !== 200) {
        const body = (await readObject(chunks, MAX_REFUSAL_BYTES)) ?? {};
        throw refusalOf(asked, response.statusCode ?? 0, body, response.headers['retry-after']);
      }
      const result = await read(chunks, asked);
      ending.signal.throwIfAborted();
      return result;
    } catch (error) {
      throw ending.signal.aborted ? ending.signal.reason : error;
    } finally {
      cancelDeadline();
      signal.removeEventListener('abort', follow);
      ending.abort();
    }
  }

  private async *chunksOf(response: IncomingMessage): Chunks {
    try {
      yield* response;
    } catch (error) {
      throw this.connections.unreachable(`the connection broke (${messageOf(error)})`);
    }
  }
}

/** Returns `undefined` if the body is larger than `maxBytes`. */
async function readObject(chunks: Chunks, maxBytes: number): Promise<Json | undefined> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > maxBytes) return undefined;
    parts.push(chunk);
  }
  return parseObject(Buffer.concat(parts).toString());
}

async function readLines(
  chunks: Chunks,
  collection: Collection,
  take: (line: string) => void,
): Promise<void> {
  let parts: Buffer[] = [];
  let size = 0;
  const endLine = (): void => {
    const line = Buffer.concat(parts).toString();
    [parts, size] = [[], 0];
    take(line);
  };
  for await (const chunk of chunks) {
    for (let start = 0; start < chunk.length;) {
      const newline = chunk.indexOf(NEWLINE, start);
      const end = newline < 0 ? chunk.length : newline;
      size += end - start;
      if (size > MAX_EVENT_BYTES) throw overLimit(collection, `${MAX_EVENT_BYTES / MIB} MiB for one object`);
      parts.push(chunk.subarray(start, end));
      if (newline >= 0) endLine();
      start = end + 1;
    }
  }
  endLine();
}

function eventOf(line: string, asked: Asked): WatchEvent {
  const { type, object: value } = parseObject(line);
  const object = objectOf(value);
  if (type === 'ERROR') throw refusalOf(asked, Number(object['code']) || 500, object);
  if (!EVENT_TYPES.includes(type)) throw foreignAnswer(asked);
  if (type !== 'BOOKMARK' && !asked.collection.hasKind('watch', object['kind'])) throw foreignAnswer(asked);
  const version = textOf(objectOf(object['metadata'])['resourceVersion']);
  return { type: type as WatchEvent['type'], object, version };
}
