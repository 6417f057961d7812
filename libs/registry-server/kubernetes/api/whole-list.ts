import type { ApiClient } from './api-client.js';
import { ApiError } from './api-error.js';
import type { Collection, Query } from './collection.js';
import { noRoom, overLimit } from './refusals.js';

/** A server may send pages with few objects or none, but one that never sends the last page must not be read for ever. */
const MAX_PAGES = 5000;

/** The version that lets the API server answer from its cache, however old that is. */
export const ANY_VERSION = '0';

interface Sized {
  readonly bytes: number;
}

export interface WholeList<T> {
  readonly items: readonly T[];
  readonly version: string;
}

export interface ListRequest<T> {
  readonly collection: Collection;
  /**
   * Lets the API server answer from its cache, if that is no older than this version. Without it, the list has every
   * change that was made before it was asked for.
   */
  readonly notOlderThan: string | undefined;
  /** Reduces an object to what is kept, so that only one page of whole objects is in memory at a time. */
  readonly reduce: (object: unknown) => T | undefined;
  /** The reading stops as soon as the reduced objects take more memory than this. */
  readonly maxBytes: number;
  readonly signal: AbortSignal;
}

/** Reads all pages of a list, or rejects. It never returns a part of a list. */
export async function readWholeList<T extends Sized>(
  client: ApiClient,
  request: ListRequest<T>,
): Promise<WholeList<T>> {
  const { notOlderThan } = request;
  const page = pageOf(request.collection);
  try {
    return await readPages(
      client,
      request,
      notOlderThan === undefined ? page : fromCache(notOlderThan, page),
    );
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    // A cache that is behind the version answers 504, and a cache may send in one answer what needs several pages.
    const isCacheUnfit = error.isExpired || error.status === 504 || error.kind === 'over-limit';
    if (notOlderThan !== undefined && isCacheUnfit) return readPages(client, request, page);
    // The version of the first page has expired before the last page was read. A list in one piece cannot expire.
    if (error.isExpired) return readPages(client, request, {});
    throw error;
  }
}

function pageOf({ resource }: Collection): Query {
  return { limit: String(resource.pageSize) };
}

function fromCache(resourceVersion: string, page: Query): Query {
  // With any other version, a limit would make older API servers pass the list on to etcd.
  return resourceVersion === ANY_VERSION
    ? { ...page, resourceVersion }
    : { resourceVersion, resourceVersionMatch: 'NotOlderThan' };
}

async function readPages<T extends Sized>(
  client: ApiClient,
  request: ListRequest<T>,
  first: Query,
): Promise<WholeList<T>> {
  const { collection, reduce, maxBytes, signal } = request;
  let bytes = 0;
  const items: T[] = [];
  let query = first;
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const page = await client.page(collection, query, signal);
    for (const object of page.items) {
      const item = reduce(object);
      if (!item) continue;
      bytes += item.bytes;
      if (bytes > maxBytes) throw noRoom(collection, maxBytes);
      items.push(item);
    }
    if (page.next === undefined) return { items, version: page.version };
    query = { ...pageOf(collection), continue: page.next };
  }
  throw overLimit(collection, `${MAX_PAGES} pages`);
}
