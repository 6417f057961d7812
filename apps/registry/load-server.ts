import { createRequire } from 'node:module';
import type * as Server from './server/serve.js';

/**
 * Loads the server with `require`, which reads the several hundred ES modules of Nest and the server about a quarter
 * faster than `import` does. It also opens them one at a time, where `import` opens so many at once that it fails under
 * a low limit on open files.
 */
export function loadServer(): typeof Server {
  return createRequire(import.meta.url)('./server/serve.js') as typeof Server;
}
