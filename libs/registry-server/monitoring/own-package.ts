import { createRequire } from 'node:module';
import { dirname } from 'node:path';

const MANIFEST = 'nest-muster/package.json';

/** The installed package that this code came in. Read on demand, since a bundled app may not have it. */
export function ownPackage(): Record<'name' | 'version' | 'folder', string> {
  const require = createRequire(import.meta.url);
  const { name, version } = require(MANIFEST) as Record<'name' | 'version', string>;
  return { name, version, folder: dirname(require.resolve(MANIFEST)) };
}
