import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { childKey, property, type Property } from '../properties/property.js';
import { readTextFile } from './text-file.js';

const MAX_DEPTH = 16;

export function kindOf(path: string): 'file' | 'folder' | undefined {
  try {
    return statSync(path).isDirectory() ? 'folder' : 'file';
  } catch (error) {
    // After any other error, such as a refused permission, the path counts as a file, so that the attempt to read
    // it reports the error.
    return ['ENOENT', 'ENOTDIR'].includes((error as NodeJS.ErrnoException).code ?? '') ? undefined : 'file';
  }
}

/**
 * Returns the sorted names in a folder, without the `..data` folders in which Kubernetes keeps the versions of a
 * mounted volume.
 */
export function entriesOf(folder: string): string[] {
  if (kindOf(folder) !== 'folder') return [];
  return readdirSync(folder)
    .filter((name) => !name.startsWith('..'))
    .sort();
}

/**
 * Reads a folder that is imported with `configtree:`, typically of mounted secrets. Each file gives one key, with the
 * file's content as its value: the file `db/password` gives `db.password`. Binary key stores are skipped.
 */
export function readConfigTree(root: string, notes: Set<string>): Property[] {
  const read = (folder: string, parent: string, depth: number): Property[] =>
    entriesOf(folder).flatMap((name) => {
      const path = join(folder, name);
      const key = childKey(parent, name);
      if (kindOf(path) !== 'file') return depth < MAX_DEPTH ? read(path, key, depth + 1) : [];
      // A binary key store may be mounted in the same folder as the settings, and cannot be read as text.
      if (/\.(p12|pfx|jks|der)$/i.test(name)) return [];
      return [property(key, readTextFile(path, path, notes).replace(/\n$/, ''), path)];
    });
  return read(root, '', 0);
}
