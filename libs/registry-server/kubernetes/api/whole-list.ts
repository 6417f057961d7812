import type { ApiClient } from './api-client.js';
import { ApiError } from './api-error.js';
import type { Collection, Query } from './collection.js';
import { overLimit } from './refusals.js';

/** The most objects that one collection may have. */
export const MAX_OBJECTS = 50_000;
const PAGE: Query = { limit: '500' };
/** A server may send pages with few objects or none, but one that never sends the last page must not be read for ever. */
const MAX_PAGES = 2000;

/** The version that lets the API server answer from its cache, however old that is. */
export const ANY_VERSION = '0';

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
  readonly reduce: (object: unknown) => T;
  readonly signal: AbortSignal;
}

/** Reads all pages of a list, or rejects. It never returns a part of a list. */
export async function readWholeList<T>(client: ApiClient, request: ListRequest<T>): Promise<WholeList<T>> {
  const { notOlderThan } = request;
  try {
    return await readPages(client, request, notOlderThan === undefined ? PAGE : fromCache(notOlderThan));
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    // A cache that is behind the version answers 504, and a cache may send in one answer what needs several pages.
    const isCacheUnfit = error.isExpired || error.status === 504 || error.kind === 'over-limit';
    if (notOlderThan !== undefined && isCacheUnfit) return readPages(client, request, PAGE);
    // The version of the first page has expired before the last page was read. A list in one piece cannot expire.
    if (error.isExpired) return readPages(client, request, {});
    throw error;
  }
}

function fromCache(resourceVersion: string): Query {
  // With any other version, a limit would make older API servers pass the list on to etcd.
  return resourceVersion === ANY_VERSION
    ? { ...PAGE, resourceVersion }
    : { resourceVersion, resourceVersionMatch: 'NotOlderThan' };
}

async function readPages<T>(client: ApiClient, request: ListRequest<T>, first: Query): Promise<WholeList<T>> {
  const { collection, reduce, signal } = request;
  const items: T[] = [];
  let query = first;
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const page = await client.page(collection, query, signal);
    if (items.length + page.items.length > MAX_OBJECTS) throw overLimit(collection, `${MAX_OBJECTS} objects`);
    for (const item of page.items) items.push(reduce(item));
    if (page.next === undefined) return { items, version: page.version };
    query = { ...PAGE, continue: page.next };
  }
  throw overLimit(collection, `${MAX_PAGES} pages`);
}
