import { createHash } from 'node:crypto';
import { lstat, mkdir, mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Gate, type Log } from '#common';
import { FolderLock, RefusedFolderError } from '../../storage/folder-lock.js';
import { codeOf } from './folder-reader.js';
import { GitError } from './git-program.js';
import type { RepositoryPlan } from './source-plan.js';

/** The version of what is kept below `basedir`. A release with another layout uses another folder. */
const LAYOUT = 1;
const TEMPORARY_PREFIX = 'muster-git-';
const TEMPORARY_NAME = new RegExp(`^${TEMPORARY_PREFIX}[a-zA-Z\\d]{6}$`);

/** The folders on the disk that one repository uses. Only this user may enter them. */
export class GitFolders {
  private own: { path: string; lock: FolderLock | undefined } | undefined;
  private kept: { path: string; lock: FolderLock } | undefined;
  /** Why `basedir` could not be used the last time. */
  private obstacle: string | undefined;
  private readonly inTurn = new Gate(1);

  constructor(
    private readonly plan: RepositoryPlan,
    private readonly log: Log,
  ) {}

  /**
   * Returns the folder for the copy of the repository. It is made again if somebody has removed it, and a `basedir`
   * that could not be used is tried again.
   */
  home(): Promise<string> {
    return this.inTurn.run(async () => (await this.keptPath()) ?? this.temporaryPath());
  }

  /** Returns a folder with an unpredictable name, which is removed at close. */
  temporary(): Promise<string> {
    return this.inTurn.run(() => this.temporaryPath());
  }

  close(): Promise<void> {
    return this.inTurn.run(async () => {
      const { kept, own } = this;
      this.kept = undefined;
      this.own = undefined;
      await kept?.lock.release();
      if (own && (await isPrivate(own.path))) await remove(own.path);
      await own?.lock?.release();
    });
  }

  private async keptPath(): Promise<string | undefined> {
    const { name, settings, remote } = this.plan;
    if (settings.basedir === undefined) return undefined;
    if (this.kept && (await this.kept.lock.isIntact())) return this.kept.path;
    await this.kept?.lock.release();
    this.kept = undefined;
    const id = createHash('sha256').update(`${name} ${remote.url}`).digest('hex').slice(0, 16);
    const path = resolve(settings.basedir.replace(/^file:(\/\/)?/, ''), `muster-git-v${LAYOUT}-${id}`);
    try {
      await mkdir(path, { recursive: true, mode: 0o700 });
      if (!(await isPrivate(path)))
        return this.cannotUse(path, 'it is not a folder that only this user may enter');
      this.kept = { path, lock: await FolderLock.acquire(path) };
    } catch (error) {
      return this.cannotUse(
        path,
        error instanceof RefusedFolderError ? 'another process uses it' : codeOf(error),
      );
    }
    if (this.obstacle !== undefined) this.log.log(`${path} can be used now.`);
    this.obstacle = undefined;
    return path;
  }

  private async temporaryPath(): Promise<string> {
    if (this.own && (await isPrivate(this.own.path))) return this.own.path;
    await this.own?.lock?.release();
    this.own = undefined;
    const path = await mkdtemp(join(tmpdir(), TEMPORARY_PREFIX)).catch((error: unknown) => {
      throw new GitError(
        `no temporary folder can be made (${codeOf(error)}), so set TMPDIR to a writable one`,
      );
    });
    // The lock only tells a later process whether this one is alive, so the folder is of use without it.
    this.own = { path, lock: await FolderLock.acquire(path).catch(() => undefined) };
    return path;
  }

  private cannotUse(path: string, reason: string): undefined {
    if (reason === this.obstacle) return;
    this.obstacle = reason;
    this.log.warn(
      `${path} cannot be used (${reason}), so the source ${this.plan.name} is in a temporary folder until it can.`,
    );
  }
}

/** Removes the temporary folders that killed processes of this user have left, since they may hold a private key. */
export async function removeAbandonedFolders(): Promise<void> {
  const names = await readdir(tmpdir()).catch(() => []);
  for (const name of names.filter((each) => TEMPORARY_NAME.test(each))) {
    const path = join(tmpdir(), name);
    if ((await isPrivate(path)) && (await FolderLock.isAbandoned(path).catch(() => false)))
      await remove(path);
  }
}

function remove(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true, maxRetries: 2 }).catch(() => undefined);
}

/** The group's bits are not looked at, because Kubernetes sets them on a volume that has an `fsGroup`. */
async function isPrivate(path: string): Promise<boolean> {
  const stats = await lstat(path).catch(() => undefined);
  if (!stats?.isDirectory()) return false;
  return process.getuid === undefined || (stats.uid === process.getuid() && (stats.mode & 0o007) === 0);
}
