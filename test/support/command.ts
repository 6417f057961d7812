import { run } from '../../apps/registry/cli/run.js';

/** One `muster` command line, running in this process. */
export class MusterCommand {
  stdout = '';
  stderr = '';
  readonly exited: Promise<number>;
  private readonly closed = new AbortController();

  constructor(args: string[], env: Record<string, string> = {}, cwd = process.cwd()) {
    this.exited = run(args, {
      env,
      cwd,
      stdout: { write: (text) => (this.stdout += text) },
      stderr: { write: (text) => (this.stderr += text) },
      closed: this.closed.signal,
    });
  }

  /** As when the reader of a pipe has gone. */
  close() {
    this.closed.abort();
    return this.exited;
  }
}

export async function muster(args: string[], env?: Record<string, string>, cwd?: string) {
  const command = new MusterCommand(args, env, cwd);
  const code = await command.exited;
  return { code, stdout: command.stdout, stderr: command.stderr };
}
