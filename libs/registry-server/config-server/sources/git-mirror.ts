import { setMaxListeners } from 'node:events';
import { access, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Gate, Steps } from '#common';
import { localEnvironment, remoteEnvironment } from './git-access.js';
import { GitFolders } from './git-folders.js';
import { GitError, type GitRun, runGit } from './git-program.js';
import type { RepositoryPlan } from './source-plan.js';
import type { SourceContext } from './source.js';

const MAX_OUTPUT_BYTES = 32 * 2 ** 20;
const READ_LIMIT_MS = 30_000;
/** A fetch reports its progress, so it may take long as long as it moves. */
const FETCH_SILENCE_MS = 60_000;
const FETCH_LIMIT_MS = 3_600_000;
/** The operator has named the folder, so it is read even if it belongs to another user, as a mounted one often does. */
const LOCAL_UPLOAD_PACK = '--upload-pack=git -c "safe.directory=*" upload-pack';

/** The commit of each branch and tag, by its full name, such as `refs/heads/main`. */
export type Refs = ReadonlyMap<string, string>;

/** A bare copy of a remote's branches and tags. Nothing is ever checked out, so no file of the repository is on the disk. */
export class GitMirror {
  /** When true, the next update clones the repository anew. The old copy is served until that has succeeded. */
  damaged: boolean = false;
  private failedFetches = 0;
  /** The folder with the copy that is read. */
  home: string = '';
  /** The folder in which the copy belongs. It differs from `home` until a clone into it has succeeded. */
  private properHome = '';
  private remoteEnv: NodeJS.ProcessEnv = {};
  private readonly localEnv = localEnvironment();
  private readonly folders: GitFolders;
  private readonly running = new Set<Promise<unknown>>();

  constructor(
    private readonly plan: RepositoryPlan,
    private readonly context: SourceContext,
    private readonly signal: AbortSignal,
  ) {
    this.folders = new GitFolders(plan, context.log);
    setMaxListeners(0, signal);
  }

  /** Makes the folders, and the files for `ssh`. Calling it again restores what a cleaner of `/tmp` has removed. */
  async prepare(): Promise<void> {
    await this.findHome();
    this.remoteEnv = await remoteEnvironment(this.plan.remote, this.plan.settings, () =>
      this.folders.temporary(),
    );
  }

  async findHome(): Promise<void> {
    this.properHome = await this.folders.home();
    if (this.home === '' || !(await this.exists())) this.home = this.properHome;
  }

  async needsClone(): Promise<boolean> {
    return this.damaged || this.home !== this.properHome || !(await this.exists());
  }

  /** Call this once the signal has aborted. */
  async close(): Promise<void> {
    await Promise.allSettled(this.running);
    await this.folders.close();
  }

  exists(): Promise<boolean> {
    return access(join(this.path, 'HEAD')).then(
      () => true,
      () => false,
    );
  }

  /** Returns the remote's list of branches and tags, for `parseRefs`. */
  listRemote(limitMs: number): Promise<Buffer> {
    const args = ['ls-remote', '--heads', '--tags', ...this.remoteArguments()];
    return this.run(this.context.remoteGit, this.path, args, {
      env: this.remoteEnv,
      silenceMs: limitMs,
      totalMs: limitMs,
    });
  }

  /** Returns the copy's list of branches and tags, in the form of `listRemote`. */
  listOwn(): Promise<Buffer> {
    return this.read(['show-ref', '--dereference']).catch((error: unknown) => {
      if (error instanceof GitError && error.exitCode === 1) return Buffer.alloc(0);
      throw error;
    });
  }

  read(args: readonly string[], input?: string): Promise<Buffer> {
    return this.run(this.context.localGit, this.path, args, input === undefined ? {} : { input });
  }

  /** Brings the copy up to date with a remote that has just listed `refs`. */
  async update(refs: Refs): Promise<void> {
    // A fetch that fails again although the remote answers is taken to be the fault of the copy, such as a stale lock.
    if (this.failedFetches >= 2 || (await this.needsClone())) return this.clone(refs);
    this.failedFetches++;
    await this.fetchInto(this.path);
    this.failedFetches = 0;
  }

  private get path(): string {
    return join(this.home, 'mirror');
  }

  private async clone(refs: Refs): Promise<void> {
    await this.prepare();
    const home = this.properHome;
    const [mirror, fresh, old] = [join(home, 'mirror'), join(home, 'fresh'), join(home, 'old')];
    const remove = (path: string): Promise<void> => rm(path, { recursive: true, force: true });
    await remove(fresh);
    await remove(old);
    const [anyCommit = ''] = refs.values();
    const format = `--object-format=${anyCommit.length === 64 ? 'sha256' : 'sha1'}`;
    await this.run(this.context.localGit, fresh, ['init', '--bare', '--quiet', '--template=', format], {});
    if (refs.size > 0) await this.fetchInto(fresh);
    await rename(mirror, old).catch(() => undefined);
    await rename(fresh, mirror);
    this.home = home;
    this.damaged = false;
    this.failedFetches = 0;
    await remove(old);
  }

  private async fetchInto(gitDir: string): Promise<void> {
    const options = [
      '--progress',
      '--prune',
      '--no-tags',
      '--update-shallow',
      '--no-write-fetch-head',
      '--no-recurse-submodules',
    ];
    const args = [
      'fetch',
      ...options,
      ...this.remoteArguments(),
      '+refs/heads/*:refs/heads/*',
      '+refs/tags/*:refs/tags/*',
    ];
    const silenceMs = Math.max(FETCH_SILENCE_MS, this.plan.settings.timeout * 1000);
    await this.run(this.context.remoteGit, gitDir, args, {
      env: this.remoteEnv,
      silenceMs,
      totalMs: FETCH_LIMIT_MS,
    });
  }

  private remoteArguments(): string[] {
    const { protocol, url } = this.plan.remote;
    return [...(protocol === 'file' ? [LOCAL_UPLOAD_PACK] : []), '--', url];
  }

  private run(gate: Gate, gitDir: string, args: readonly string[], run: Partial<GitRun>): Promise<Buffer> {
    const { signal, localEnv: env } = this;
    const defaults = {
      env,
      signal,
      silenceMs: READ_LIMIT_MS,
      totalMs: READ_LIMIT_MS,
      maxBytes: MAX_OUTPUT_BYTES,
    };
    const result = gate.run(async () => {
      // Starting a process blocks for a millisecond or more, so only one is started in each turn of the event loop.
      await this.context.slicer.turn();
      return runGit([`--git-dir=${gitDir}`, ...args], { ...defaults, ...run });
    });
    this.running.add(result);
    return result.finally(() => this.running.delete(result));
  }
}

/** Reads lines of an id and a name. For an annotated tag, a second line whose name ends in `^{}` has its commit. */
export function* parseRefs(listing: Buffer): Steps<Refs> {
  const refs = new Map<string, string>();
  for (const line of recordsOf(listing, '\n')) {
    const [, id, name] =
      /^([\da-f]{40,64})\s(refs\/(?:heads|tags)\/.+?)(?:\^\{\})?$/.exec(line.toString()) ?? [];
    if (id && name) refs.set(name, id);
    if (refs.size % 200 === 0) yield;
  }
  return refs;
}

export function* areSameRefs(one: Refs, other: Refs): Steps<boolean> {
  let count = 0;
  for (const [name, id] of one) {
    if (other.get(name) !== id) return false;
    if (++count % 1000 === 0) yield;
  }
  return one.size === other.size;
}

export function* recordsOf(output: Buffer, terminator: string): Iterable<Buffer> {
  let start = 0;
  for (let end = output.indexOf(terminator); end >= 0; end = output.indexOf(terminator, start)) {
    yield output.subarray(start, end);
    start = end + 1;
  }
}
