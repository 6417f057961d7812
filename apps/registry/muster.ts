#!/usr/bin/env node
import { loadServer } from './load-server.js';

const args: string[] = process.argv.slice(2);

// `muster serve` should start as fast as possible, so it skips the argument parser and everything else that only the
// other commands need.
if (args[0] === 'serve' && !args.includes('--help') && !args.includes('-h')) {
  await loadServer().serve(args.slice(1));
} else {
  const { runInProcess } = await import('./cli/run.js');
  await runInProcess(args);
}
