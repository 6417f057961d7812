import { zoneOf } from '#eureka-client';
import type { Instance, Metadata } from '#protocol';
import { addressOf } from './instance-views.js';
import type { Page } from './views.js';

/** Matches one term of a search. Text between double quotes may contain spaces, and `\"` there is a quote. */
const WORD = /(?:"(?:\\.|[^"\\])*"|\S)+/g;
const QUOTED = /"((?:\\.|[^"\\])*)"/g;

/**
 * One term of a dashboard search. A plain word matches any text that contains it, ignoring case. `key=value` matches
 * an instance whose metadata has exactly that value, as a split's group does, and `key=` matches one that has the key.
 * There are no wildcards.
 */
export class Term {
  private readonly pattern: RegExp;
  private readonly pair: { readonly key: string; readonly value: string } | undefined;
  /**
   * The result for the metadata object that was searched last. The instances of an application often share
   * one such object, which then needs to be searched only once.
   */
  private last: { metadata: Metadata; found: boolean } | undefined;

  constructor(private readonly word: string) {
    const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(word) ?? [];
    this.pair = key === undefined ? undefined : { key: key.toLowerCase(), value };
    const literal = word.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
    // In running text, such as an event's, a pair must not be the end of a longer key or the start of a longer value.
    const end = value && '(?![\\w+-]|\\.\\w)';
    this.pattern = new RegExp(this.pair ? `(?<![\\w.-])${literal}${end}` : literal, 'i');
  }

  static parse(search: string): Term[] {
    return (search.match(WORD) ?? [])
      .map((word) => word.replace(QUOTED, (_, text: string) => text.replace(/\\(.)/g, '$1')))
      .flatMap((word) => (word ? [new Term(word)] : []));
  }

  isIn(text: string | undefined): boolean {
    return text !== undefined && this.pattern.test(text);
  }

  describes(instance: Instance): boolean {
    const { metadata, dataCenter } = instance;
    if (this.isInNamesOf(instance)) return true;
    if (this.last?.metadata !== metadata) this.last = { metadata, found: this.isAmong(metadata) };
    return this.last.found || (dataCenter.metadata !== undefined && this.isAmong(dataCenter.metadata));
  }

  private isInNamesOf(instance: Instance): boolean {
    const { id, vipAddress, ipAddr } = instance;
    // The zone that the page shows for an instance on Amazon is not in its metadata under that name.
    if (this.pair)
      return id === this.word || (this.pair.key === 'zone' && zoneOf(instance) === this.pair.value);
    return this.isIn(id) || this.isIn(vipAddress) || this.isIn(ipAddr) || this.isIn(addressOf(instance));
  }

  private isAmong(metadata: Metadata): boolean {
    const { pair } = this;
    return Object.keys(metadata).some((key) =>
      pair
        ? (pair.value === '' || metadata[key] === pair.value) && key.toLowerCase() === pair.key
        : this.isIn(key) || this.isIn(metadata[key]),
    );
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
