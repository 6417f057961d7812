import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** The packages that the folder's package.json depends on. A folder without a readable one has none. */
export function dependenciesIn(folder: string): string[] {
  try {
    const text = readFileSync(join(folder, 'package.json'), 'utf8').trim();
    return Object.keys((JSON.parse(text) as { dependencies?: object }).dependencies ?? {});
  } catch {
    return [];
  }
}
