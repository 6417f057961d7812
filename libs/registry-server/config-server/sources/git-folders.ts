import { createHash } from 'node:crypto';
import { lstat, mkdir, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Log } from '#common';
import { FolderLock, RefusedFolderError } from '../../storage/folder-lock.js';
import { codeOf } from './folder-reader.js';
import { GitError } from './git-program.js';
import type { RepositoryPlan } from './source-plan.js';

/** The version of what is kept below `basedir`. A release with another layout uses another folder. */
const LAYOUT = 1;

/** The folders on the disk that one repository uses. Only this user may enter them. */
export class GitFolders {
  private temporaryPath: string | undefined;
  private kept: { path: string; lock: FolderLock } | undefined;
  private gaveUpKeeping = false;

  constructor(
    private readonly plan: RepositoryPlan,
    private readonly log: Log,
  ) {}

  /** Returns the folder for the copy of the repository. It is made again if somebody has removed it. */
  async home(): Promise<string> {
    const { name, settings, remote } = this.plan;
    if (settings.basedir === undefined || this.gaveUpKeeping) return this.temporary();
    if (this.kept && (await this.kept.lock.isIntact())) return this.kept.path;
    await this.kept?.lock.release();
    this.kept = undefined;
    const id = createHash('sha256').update(`${name} ${remote.url}`).digest('hex').slice(0, 16);
    const path = resolve(settings.basedir.replace(/^file:(\/\/)?/, ''), `muster-git-v${LAYOUT}-${id}`);
    try {
      await mkdir(path, { recursive: true, mode: 0o700 });
      if (!(await isPrivate(path)))
        return this.giveUp(path, 'it is not a folder that only this user may enter');
      this.kept = { path, lock: await FolderLock.acquire(path) };
      return path;
    } catch (error) {
      return this.giveUp(
        path,
        error instanceof RefusedFolderError ? 'another process uses it' : codeOf(error),
      );
    }
  }

  /** Returns a folder with an unpredictable name, which is removed at close. */
  async temporary(): Promise<string> {
    if (this.temporaryPath === undefined || !(await isPrivate(this.temporaryPath))) {
      this.temporaryPath = await mkdtemp(join(tmpdir(), 'muster-git-')).catch((error: unknown) => {
        throw new GitError(
          `no temporary folder can be made (${codeOf(error)}), so set TMPDIR to a writable one`,
        );
      });
    }
    return this.temporaryPath;
  }

  async close(): Promise<void> {
    await this.kept?.lock.release();
    this.kept = undefined;
    if (this.temporaryPath !== undefined && (await isPrivate(this.temporaryPath)))
      await rm(this.temporaryPath, { recursive: true, force: true, maxRetries: 2 }).catch(() => undefined);
  }

  private giveUp(path: string, reason: string): Promise<string> {
    this.gaveUpKeeping = true;
    this.log.warn(
      `${path} cannot be used (${reason}), so the source ${this.plan.name} is not kept across restarts.`,
    );
    return this.temporary();
  }
}

/** The group's bits are not looked at, because Kubernetes sets them on a volume that has an `fsGroup`. */
async function isPrivate(path: string): Promise<boolean> {
  const stats = await lstat(path).catch(() => undefined);
  if (!stats?.isDirectory()) return false;
  return process.getuid === undefined || (stats.uid === process.getuid() && (stats.mode & 0o007) === 0);
}
