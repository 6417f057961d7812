import type { ConfigQuery } from '#protocol';
import { InvalidQueryError } from './config-errors.js';
import { commaList } from './path-patterns.js';

const MAX_LENGTH = 1000;
const MAX_ITEMS = 32;
/** What could leave a folder, or has a meaning of its own in a pattern, a URI or the name of a Git revision. */
const FORBIDDEN = /\.\.|[\p{Cc}\\*?[\]{}:;%^~]/u;

/** Throws `InvalidQueryError` unless the names, profiles and labels are all safe to use as parts of a path. */
export function checkQuery({ name, profiles, label }: ConfigQuery): void {
  checkList('name', name);
  checkList('profile', profiles);
  if (profiles.includes('/')) throw new InvalidQueryError('A profile must not have a slash.');
  if (label) checkList('label', label);
}

function checkList(what: string, text: string): void {
  const items = commaList(text);
  if (text.length > MAX_LENGTH || items.length === 0 || items.length > MAX_ITEMS) {
    throw new InvalidQueryError(
      `A request must have from 1 to ${MAX_ITEMS} ${what}s, of at most ${MAX_LENGTH} characters in all.`,
    );
  }
  const hasOddPart = items.some((item) => item.split('/').some((part) => ['', '.'].includes(part.trim())));
  if (hasOddPart || FORBIDDEN.test(text)) {
    throw new InvalidQueryError(
      `A ${what} must not have "..", a slash at either end, a control character or any of \\ * ? [ ] { } : ; % ^ ~.`,
    );
  }
}
