#!/usr/bin/env node
const args: string[] = process.argv.slice(2);

// A server's start is timed, so it loads nothing that only the other commands need.
if (args[0] === 'serve' && !args.includes('--help') && !args.includes('-h')) {
  const { serve } = await import('./serve.js');
  await serve(args.slice(1));
} else {
  const { runInProcess } = await import('./cli/run.js');
  await runInProcess(args);
}
