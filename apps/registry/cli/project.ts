import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/**
 * Returns the names of the `dependencies` in the folder's package.json, or an empty list if that file is missing or
 * unreadable.
 */
export function dependenciesIn(folder: string): string[] {
  try {
    const text = readFileSync(join(folder, 'package.json'), 'utf8').trim();
    return Object.keys((JSON.parse(text) as { dependencies?: object }).dependencies ?? {});
  } catch {
    return [];
  }
}
