import { run } from '../../apps/registry/cli/run.js';

/** Runs one `muster` command line inside the test's process, and collects what it prints. */
export class MusterCommand {
  stdout = '';
  stderr = '';
  readonly exited: Promise<number>;
  private readonly closed = new AbortController();

  constructor(args: string[], env: Record<string, string> = {}, cwd = process.cwd()) {
    this.exited = run(args, {
      env,
      cwd,
      stdout: {
        write: (text) => {
          this.stdout += text;
        },
      },
      stderr: {
        write: (text) => {
          this.stderr += text;
        },
      },
      closed: this.closed.signal,
    });
  }

  /**
   * Tells the command that its output was closed, as when the program that it is piped into exits. Returns its exit
   * code.
   */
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
