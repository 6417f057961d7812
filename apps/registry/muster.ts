#!/usr/bin/env node
import { createRequire } from 'node:module';

const args: string[] = process.argv.slice(2);

// `muster serve` should start as fast as possible, so it skips the argument parser and everything else that only the
// other commands need.
if (args[0] === 'serve' && !args.includes('--help') && !args.includes('-h')) {
  // The server is loaded with `require`, which reads the several hundred ES modules of Nest and the server about a
  // quarter faster than `import` does.
  const { serve } = createRequire(import.meta.url)('./server/serve.js') as typeof import('./server/serve.js');
  await serve(args.slice(1));
} else {
  const { runInProcess } = await import('./cli/run.js');
  await runInProcess(args);
}
