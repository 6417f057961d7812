import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';

/**
 * How many ancestors of this process are examined. Between the Nest CLI and the app there may be a shell, a program
 * named by `--exec`, and the primary process of a Node cluster.
 */
const MAX_ANCESTORS = 8;
const PS_TIMEOUT_MS = 2000;

export interface ProcessEntry {
  readonly parentId: number;
  readonly args: readonly string[];
}

/**
 * Whether `nest start --watch` started this process. The Nest CLI sets no variable that says so, so this reads the
 * command lines of the process's ancestors. Call it at start-up: on a restart the CLI ends the shell around the app,
 * and is then no longer an ancestor.
 */
export function isUnderNestWatcher(): boolean {
  // The Nest CLI starts every app with this flag, so other apps are spared the search. On Windows the CLI kills the app
  // without a signal, so the answer would make no difference there.
  if (!process.execArgv.includes('--enable-source-maps') || process.platform === 'win32') return false;
  const read = process.platform === 'linux' ? readFromProc : readFromPs;
  try {
    let id = process.ppid;
    for (let depth = 0; id > 0 && depth < MAX_ANCESTORS; depth++) {
      const { parentId, args } = read(id);
      if (isWatchCommand(args)) return true;
      id = parentId;
    }
  } catch {
    // An ancestor has ended or is hidden from this user. The app then drains, which is the safe choice.
  }
  return false;
}

/**
 * Whether a command line is the Nest CLI's `start` with `--watch` or `-w`. Arguments after `--` belong to the app, and
 * are ignored.
 */
export function isWatchCommand(args: readonly string[]): boolean {
  const own = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  const cli = own.findIndex((arg) => ['nest', 'nest.js'].includes(basename(arg)));
  const [command, ...options] = own.slice(cli + 1);
  return cli >= 0 && command === 'start' && options.some((arg) => arg === '--watch' || arg.startsWith('-w'));
}

export function readFromProc(id: number): ProcessEntry {
  const parentId = Number(/^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${id}/status`, 'utf8'))?.[1]);
  return { parentId, args: readFileSync(`/proc/${id}/cmdline`, 'utf8').split('\0').slice(0, -1) };
}

/** Reads a process's parent and arguments with `ps`, for systems that have no `/proc`, such as macOS. */
export function readFromPs(id: number): ProcessEntry {
  const line = execFileSync('/bin/ps', ['-ww', '-o', 'ppid=', '-o', 'args=', '-p', String(id)], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'ignore'],
    timeout: PS_TIMEOUT_MS,
  });
  const [parentId, ...args] = line.trim().split(/\s+/);
  return { parentId: Number(parentId), args };
}
