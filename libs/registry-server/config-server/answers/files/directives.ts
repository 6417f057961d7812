import type { Steps } from '#common';
import { matchesProfiles } from '#config';
import { BrokenFileError, type FlatDocument } from './values.js';

/** The keys of a document that decide which files and documents an answer has. They may hold placeholders. */
export interface Directives {
  readonly onProfile: readonly string[];
  readonly onPlatform: readonly string[];
  readonly imports: readonly string[];
  readonly includes: readonly string[];
  readonly groups: ReadonlyMap<string, readonly string[]>;
}

type ListName = Exclude<keyof Directives, 'groups'>;

const MAX_ITEMS = 1000;
const MAX_TEXT_LENGTH = 10_000;
export const MAX_EXPRESSION_LENGTH = 1000;

/** The keys in lower case and without dashes. `spring.profiles` is what `on-profile` was called before Boot 2.4. */
const LISTS: ReadonlyMap<string, ListName> = new Map([
  ['spring.config.activate.onprofile', 'onProfile'],
  ['spring.profiles', 'onProfile'],
  ['spring.config.activate.oncloudplatform', 'onPlatform'],
  ['spring.config.import', 'imports'],
  ['spring.profiles.include', 'includes'],
]);

/** Most documents have no directives, and share this object. */
export const NO_DIRECTIVES: Directives = {
  onProfile: [],
  onPlatform: [],
  imports: [],
  includes: [],
  groups: new Map(),
};

export function* directivesOf({ values, line }: FlatDocument): Steps<Directives> {
  const lists: Record<ListName, string[]> = { onProfile: [], onPlatform: [], imports: [], includes: [] };
  const groups = new Map<string, string[]>();
  let count = 0;
  for (const [key, value] of values) {
    yield;
    if (!/^spring\.(config|profiles)/i.test(key)) continue;
    const name = key.replace(/\[\d+\]$/, '');
    const group = /^spring\.profiles\.group(?:\.(.+)|\[(.+)\])$/i.exec(name)?.slice(1).find(Boolean);
    const listName = LISTS.get(name.toLowerCase().replace(/[-_]/g, ''));
    if (group !== undefined && !groups.has(group)) groups.set(group, []);
    const list = group === undefined ? listName && lists[listName] : groups.get(group);
    if (!list) continue;
    const text = String(value);
    if (++count > MAX_ITEMS || text.length > MAX_TEXT_LENGTH)
      throw new BrokenFileError('this document names too many profiles or imports.', line);
    list.push(text);
    if (listName !== 'onProfile' || text.includes('${')) continue;
    if (itemsOf(text).some((expression) => matches(expression, []) === undefined))
      throw new BrokenFileError(`in this document, ${EXPRESSION_RULE}`, line);
  }
  return count === 0 ? NO_DIRECTIVES : { ...lists, groups };
}

export const EXPRESSION_RULE = 'on-profile must be profile names joined by !, &, | and parentheses.';

/** Evaluates a profile expression. Returns `undefined` if it is malformed. */
export function matches(expression: string, profiles: readonly string[]): boolean | undefined {
  return expression.length > MAX_EXPRESSION_LENGTH ? undefined : matchesProfiles(expression, profiles);
}

export function itemsOf(commaSeparated: string): string[] {
  return commaSeparated
    .split(',')
    .map((item) => item.trim())
    .filter((item) => item !== '');
}
