import { type ChildProcess, spawn } from 'node:child_process';
import { timerDelay } from '#common';

/** How long `git` may take to remove its lock files after it has been told to end. */
const GRACE_MS = 500;
const KEPT_STDERR = 4096;
const REFUSED_LOGIN = 'refused the login';

/**
 * What `git` prints can hold a URL, a login or a remote's own text, so none of it is ever passed on. It only chooses
 * which of these reasons is given.
 */
const REASONS: readonly (readonly [RegExp, string])[] = [
  [/No space left|Disk quota/i, 'the disk is full'],
  [
    /Host key verification failed|IDENTIFICATION HAS CHANGED/i,
    "the remote's SSH host key is unknown or has changed",
  ],
  [/ssh: (command )?not found|cannot run ssh/i, 'the ssh program is not installed'],
  [/Load key .*: /i, 'the private key cannot be used'],
  [
    /Authentication failed|could not read (Username|Password)|Permission denied \(|error: 40[13]/i,
    `the remote ${REFUSED_LOGIN}`,
  ],
  [/error:? 407|response 407|code 407/i, `the proxy ${REFUSED_LOGIN}`],
  [/certificate/i, "the remote's TLS certificate is not trusted"],
  [/Could not resolve/i, "the remote's host name is not known"],
  [
    /Failed to connect|Connection (refused|reset|closed|timed out)|unable to connect|unreachable|Empty reply/i,
    'the remote cannot be reached',
  ],
  [/error: 5\d\d|error: 429/i, 'the remote answered with an error'],
  [/dubious ownership/i, 'the repository belongs to another user, so add it to safe.directory'],
  [/not found|does not appear to be a git repo|does not exist/i, 'there is no such repository'],
];

/** A failure whose message has nothing from a setting, a remote or a file in it, so that health may show it. */
export class GitError extends Error {
  override readonly name: string = 'GitError';

  constructor(
    message: string,
    /** Is set if `git` ended by itself. */
    readonly exitCode?: number,
  ) {
    super(message);
  }
}

export function isRefusedLogin(reason: string | undefined): boolean {
  return reason?.endsWith(REFUSED_LOGIN) ?? false;
}

export interface GitRun {
  readonly env: NodeJS.ProcessEnv;
  readonly signal: AbortSignal;
  /** The longest that `git` may print nothing. */
  readonly silenceMs: number;
  readonly totalMs: number;
  readonly maxBytes: number;
  readonly input?: string;
}

/**
 * Runs `git` without a shell, and returns what it printed. It gets a process group of its own, so that it has no
 * terminal on which to ask for anything, and so that a time limit also ends the helpers that it has started.
 */
export function runGit(args: readonly string[], run: GitRun): Promise<Buffer> {
  run.signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    const child = spawn('git', args, {
      env: run.env,
      detached: process.platform !== 'win32',
      windowsHide: true,
    });
    const chunks: Buffer[] = [];
    let bytes = 0;
    let stderr = '';
    let failure: GitError | undefined;
    let killer: NodeJS.Timeout | undefined;

    const stop = (reason: string): void => {
      if (failure) return;
      failure = new GitError(reason);
      signalGroup(child, 'SIGTERM');
      killer = setTimeout(() => {
        signalGroup(child, 'SIGKILL');
        finish(null);
      }, GRACE_MS);
    };
    const limit = (ms: number, reason: string): NodeJS.Timeout =>
      setTimeout(() => stop(`${reason} ${ms / 1000} s`), timerDelay(ms));
    const silence = limit(run.silenceMs, 'there was no answer for');
    const total = limit(run.totalMs, 'git did not finish in');
    const abort = (): void => stop('the registry is shutting down');
    const finish = (code: number | null): void => {
      for (const timer of [silence, total, killer]) clearTimeout(timer);
      run.signal.removeEventListener('abort', abort);
      for (const stream of child.stdio ?? []) stream?.destroy();
      if (failure === undefined && code === 0) resolve(Buffer.concat(chunks));
      else reject(failure ?? failureOf(stderr, code));
    };

    run.signal.addEventListener('abort', abort);
    child.on('error', ({ code }: NodeJS.ErrnoException) => {
      failure ??= new GitError(
        code === 'ENOENT' ? 'the git program is not installed' : `git cannot be started (${code})`,
      );
      finish(null);
    });
    child.on('close', finish);
    // The streams are missing if the process has no file descriptors left.
    child.stdout?.on('data', (chunk: Buffer) => {
      silence.refresh();
      bytes += chunk.length;
      if (bytes > run.maxBytes)
        stop(`its list of files or labels is larger than ${run.maxBytes / 2 ** 20} MiB`);
      else chunks.push(chunk);
    });
    child.stderr?.on('data', (chunk: Buffer) => {
      silence.refresh();
      stderr = (stderr + chunk.toString()).slice(-KEPT_STDERR);
    });
    child.stdin?.on('error', () => undefined).end(run.input);
  });
}

function failureOf(stderr: string, code: number | null): GitError {
  const reason = REASONS.find(([pattern]) => pattern.test(stderr))?.[1];
  return new GitError(
    reason ?? (code === null ? 'git was killed' : `git failed with code ${code}`),
    code ?? undefined,
  );
}

function signalGroup(child: ChildProcess, signal: NodeJS.Signals): void {
  if (child.pid === undefined) return;
  try {
    process.kill(-child.pid, signal);
  } catch {
    // The group has ended already, or this is Windows, which has none.
    child.kill(signal);
  }
}
