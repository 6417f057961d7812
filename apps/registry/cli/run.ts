import { CommanderError } from 'commander';
import { messageOf } from '#common';
import { EXIT, exitCodeFor, explain } from './failures.js';
import { createProgram } from './program.js';
import { Terminal, type Shell } from './terminal.js';

/** Runs the command that `args` name, prints any error, and resolves with the exit code. */
export async function run(args: readonly string[], shell: Shell): Promise<number> {
  try {
    await createProgram(shell).parseAsync(args, { from: 'user' });
    return EXIT.ok;
  } catch (error) {
    // Commander has already printed its own messages.
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.usage;
    // `explain` replaces configuration keys by the command's options. The errors of `check` are about the keys
    // themselves, so they are printed unchanged.
    const isCheck = args[0] === 'check';
    const message = isCheck ? messageOf(error) : explain(error);
    for (const line of message.split('\n')) new Terminal(shell).note(`error: ${line}`);
    return isCheck ? EXIT.failed : exitCodeFor(error);
  }
}

export async function runInProcess(args: readonly string[]): Promise<void> {
  const { env, stdout, stderr } = process;
  const closed = new AbortController();
  stdout.on('error', (error: NodeJS.ErrnoException) => {
    // EPIPE only means that the reader has seen enough, as in `muster instances | head`. Any other error, such as a
    // full disk, fails the command.
    if (error.code !== 'EPIPE' && !closed.signal.aborted) {
      stderr.write(`error: Cannot write the output: ${error.message}\n`);
      process.exitCode = EXIT.failed;
    }
    closed.abort();
  });
  stderr.on('error', () => undefined);

  const code = await run(args, { env, stdout, stderr, cwd: process.cwd(), closed: closed.signal });
  process.exitCode ??= code;
}
