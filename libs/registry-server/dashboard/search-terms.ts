import type { Instance, Metadata } from '#protocol';
import { addressOf } from './instance-views.js';
import type { Page } from './views.js';

/**
 * One word of a dashboard search. It matches any text that contains it, ignoring case. There are no
 * wildcards.
 */
export class Term {
  private readonly pattern: RegExp;
  /**
   * The result for the metadata object that was searched last. The instances of an application often share
   * one such object, which then needs to be searched only once.
   */
  private last: { metadata: Metadata; found: boolean } | undefined;

  constructor(word: string) {
    this.pattern = new RegExp(word.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), 'i');
  }

  static parse(search: string): Term[] {
    return search.split(/\s+/).flatMap((word) => (word ? [new Term(word)] : []));
  }

  isIn(text: string | undefined): boolean {
    return text !== undefined && this.pattern.test(text);
  }

  describes(instance: Instance): boolean {
    const { metadata, dataCenter } = instance;
    if (this.isIn(instance.id) || this.isIn(instance.vipAddress) || this.isIn(instance.ipAddr)) return true;
    if (this.isIn(addressOf(instance))) return true;
    if (this.last?.metadata !== metadata) this.last = { metadata, found: this.isAmong(metadata) };
    return this.last.found || (dataCenter.metadata !== undefined && this.isAmong(dataCenter.metadata));
  }

  private isAmong(metadata: Metadata): boolean {
    return Object.keys(metadata).some((key) => this.isIn(`${key}=${metadata[key]}`));
  }
}

/**
 * Returns page number `wanted` of a list. A number beyond the end gives the last page, since the list may
 * shrink while somebody is looking at it.
 */
export function pageOf<Item>(all: readonly Item[], wanted: number, size: number): Page<Item> {
  const page = lastPageAtMost(wanted, size, all.length);
  return { items: all.slice(page * size, (page + 1) * size), page, size, total: all.length };
}

export function lastPageAtMost(wanted: number, size: number, total: number): number {
  return Math.max(0, Math.min(wanted, Math.ceil(total / size) - 1));
}
