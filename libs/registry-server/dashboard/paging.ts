import type { Page } from './views.js';

/** A page beyond the end gives the last one, since a list may shrink while somebody looks at it. */
export function pageOf<Item>(all: readonly Item[], wanted: number, size: number): Page<Item> {
  const page = lastPageAtMost(wanted, size, all.length);
  return { items: all.slice(page * size, (page + 1) * size), page, size, total: all.length };
}

export function lastPageAtMost(wanted: number, size: number, total: number): number {
  return Math.max(0, Math.min(wanted, Math.ceil(total / size) - 1));
}
