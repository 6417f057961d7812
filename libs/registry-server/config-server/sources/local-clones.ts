import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Plan, SERVER_PREFIX } from './source-plan.js';

/** Warns of each `file:` URI that names a clone. Spring keeps such a clone up to date, and Muster never changes it. */
export function cloneWarnings({ sources }: Plan): string[] {
  return sources
    .flatMap((source) =>
      source.kind === 'git' ? [source.fallback, ...source.repos.map(({ plan }) => plan)] : [],
    )
    .filter(
      (plan) => plan.kind === 'repository' && /^file:/i.test(plan.remote.shown) && hasOrigin(plan.remote.url),
    )
    .map(
      ({ name }) =>
        `${SERVER_PREFIX}.${name}.uri names a clone. Spring fetches a clone's origin, but Muster serves only the clone's own branches and tags. ` +
        "Set uri to the origin's URL. If something else keeps the clone up to date, write its path without file:.",
    );
}

function hasOrigin(path: string): boolean {
  try {
    return /^\s*\[remote "origin"\]/m.test(readFileSync(join(path, '.git', 'config'), 'utf8'));
  } catch {
    return false;
  }
}
