import { createRequire } from 'node:module';
import { dirname } from 'node:path';

const MANIFEST = 'nest-muster/package.json';

/**
 * Returns the name, version and folder of the installed nest-muster package. Its `package.json` is read when
 * this is first called and not on import, because an app that was bundled into one file may not have it.
 */
export function ownPackage(): Record<'name' | 'version' | 'folder', string> {
  const require = createRequire(import.meta.url);
  const { name, version } = require(MANIFEST) as Record<'name' | 'version', string>;
  return { name, version, folder: dirname(require.resolve(MANIFEST)) };
}
