import { createHash } from 'node:crypto';
import { constants, type Stats } from 'node:fs';
import { lstat, open, readdir, readlink, realpath } from 'node:fs/promises';
import { dirname, isAbsolute, join, relative, sep } from 'node:path';
import type { Gate } from '#common';
import {
  type FileNode,
  type FolderNode,
  isPrivateName,
  joinPath,
  type LinkNode,
  MAX_DEPTH,
  MAX_FILE_BYTES,
  TOO_LARGE,
  type TreeNode,
} from './file-tree.js';

const MAX_ENTRIES = 50_000;
const MAX_BYTES = 256 * 2 ** 20;
const CHUNK_BYTES = 256 * 1024;

export interface DiskFile extends FileNode {
  /** Differs once the file has been written, replaced or given other permissions. */
  readonly signature: string;
  /** The bytes, or the reason why they cannot be served. */
  readonly content: Buffer | string;
}

export type DiskFolder = FolderNode<DiskFile>;
type DiskNode = TreeNode<DiskFile>;

/** The paths at which something has happened. `all` means that everything at and below this path must be read. */
export interface Dirt {
  all: boolean;
  readonly below: Map<string, Dirt>;
}

export interface ReaderHooks {
  /** Whether a name directly in the root can be part of a search location. */
  isWanted(name: string): boolean;
  /** Is called before a folder is listed, so that no later change in it is missed. */
  entering(path: string, stats: Stats): void;
  /** Whether a file that has just been read may be served. If not, its previous version stays. */
  isComplete(path: string, file: DiskFile, previous: DiskFile | undefined, stats: Stats): boolean;
}

/** A folder that is over one of the limits. The message can be shown in health. */
export class FolderLimitError extends Error {}

export function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? 'an unknown error';
}

function isGone(error: unknown): boolean {
  return ['ENOENT', 'ENOTDIR', 'ELOOP'].includes(codeOf(error));
}

export function signatureOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

const totals = new WeakMap<DiskFolder, { entries: number; bytes: number }>();

/**
 * Reads a folder into memory. It never changes the tree that it is given,
 * and returns the very same nodes for whatever has not changed.
 */
export class FolderReader {
  /** Whether any reading has found other content, as opposed to the same content with a new time. */
  changed: boolean = false;
  private readonly seen = { entries: 0, bytes: 0 };

  /** `root` is a real path, with no link in it. */
  constructor(
    private readonly root: string,
    private readonly disk: Gate,
    private readonly hooks: ReaderHooks,
    private readonly signal: AbortSignal,
  ) {}

  async readRoot(previous: DiskFolder | undefined, dirt: Dirt): Promise<DiskFolder> {
    if (previous && !dirt.all) return this.update('', previous, [...dirt.below.keys()], dirt);
    return this.readFolder('', await this.call(() => lstat(this.root)), previous);
  }

  /** Compares the disk with a tree, without reading any file, and reports each path at which they differ. */
  async compare(path: string, folder: DiskFolder, differs: (path: string) => void): Promise<void> {
    const names = await this.list(path).catch(() => undefined);
    if ((names === undefined) !== Boolean(folder.unreadable)) return differs(path);
    for (const name of new Set([...(names ?? []), ...folder.entries.keys()])) {
      const child = joinPath(path, name);
      const node = folder.entries.get(name);
      const stats = await this.call(() => lstat(join(this.root, child))).catch(() => undefined);
      this.signal.throwIfAborted();
      if (stats?.isDirectory() && node?.type === 'folder') await this.compare(child, node, differs);
      else if (!(await this.isSame(child, node, stats))) differs(child);
    }
  }

  private async isSame(path: string, node: DiskNode | undefined, stats: Stats | undefined): Promise<boolean> {
    if (stats?.isFile())
      return node?.type === 'file' && node.signature === signatureOf(stats) && !isWorthRetrying(node);
    if (!stats?.isSymbolicLink()) return node === undefined && !stats?.isDirectory();
    return (
      node?.type === 'link' && node.target === (await this.readLink(path).catch(() => undefined))?.target
    );
  }

  private async readFolder(
    path: string,
    stats: Stats,
    previous: DiskFolder | undefined,
  ): Promise<DiskFolder> {
    if (path.split('/').length > MAX_DEPTH)
      throw new FolderLimitError(`it has folders that are over ${MAX_DEPTH} deep`);
    this.hooks.entering(path, stats);
    const names = new Set([...(await this.list(path)), ...(previous?.entries.keys() ?? [])]);
    if (previous === undefined || previous.unreadable) this.changed = true;
    return this.update(path, previous, [...names], undefined);
  }

  /** Reads the entries `names` of a folder again. Without `dirt`, everything below them is compared too. */
  private async update(
    path: string,
    previous: DiskFolder | undefined,
    names: readonly string[],
    dirt: Dirt | undefined,
  ): Promise<DiskFolder> {
    const entries = new Map(previous?.entries);
    const queue = names.values();
    const work = async (): Promise<void> => {
      for (const name of queue) {
        if (!this.isListed(path, name)) continue;
        const before = entries.get(name);
        const node = await this.readEntry(joinPath(path, name), before, dirt?.below.get(name));
        if (identityOf(node) !== identityOf(before)) this.changed = true;
        if (node) entries.set(name, node);
        else entries.delete(name);
      }
    };
    for (const result of await Promise.allSettled([work(), work()]))
      if (result.status === 'rejected') throw result.reason;
    // The folder, or one above it, may meanwhile have been replaced by a link that leaves the source.
    const absolute = join(this.root, path);
    if (relative(absolute, await this.call(() => realpath(absolute))) !== '')
      throw Object.assign(new Error('The folder has moved.'), { code: 'ENOENT' });

    const folder: DiskFolder = { type: 'folder', entries };
    const total = { entries: entries.size, bytes: 0 };
    for (const node of entries.values()) {
      if (node.type === 'file' && typeof node.content !== 'string') total.bytes += node.size;
      if (node.type !== 'folder') continue;
      total.entries += totals.get(node)?.entries ?? 0;
      total.bytes += totals.get(node)?.bytes ?? 0;
    }
    totals.set(folder, checked(total));
    return folder;
  }

  private async readEntry(
    path: string,
    before: DiskNode | undefined,
    dirt?: Dirt,
  ): Promise<DiskNode | undefined> {
    const folderBefore = before?.type === 'folder' ? before : undefined;
    this.seen.entries++;
    checked(this.seen);
    let stats: Stats | undefined;
    try {
      if (folderBefore && !folderBefore.unreadable && dirt && !dirt.all)
        return await this.update(path, folderBefore, [...dirt.below.keys()], dirt);
      stats = await this.call(() => lstat(join(this.root, path)));
      if (stats.isDirectory()) return await this.readFolder(path, stats, folderBefore);
      if (stats.isSymbolicLink()) return await this.readLink(path);
      if (!stats.isFile()) return undefined;
      const fileBefore = before?.type === 'file' ? before : undefined;
      // A file that an event names is always read, because some file systems keep times only to the second.
      if (!dirt && fileBefore?.signature === signatureOf(stats) && !isWorthRetrying(fileBefore))
        return fileBefore;
      const { file, after } = await this.call(() => this.readFile(path, stats!));
      return this.hooks.isComplete(path, file, fileBefore, after) ? file : before;
    } catch (error) {
      this.signal.throwIfAborted();
      if (isGone(error)) return undefined;
      if (stats?.isFile() && !(error instanceof FolderLimitError))
        return unreadable(stats, `it cannot be read (${codeOf(error)})`);
      // A folder that has never been readable, such as `lost+found`, harms only the requests that need it.
      if (stats?.isDirectory() && codeOf(error) === 'EACCES' && !folderBefore?.entries.size)
        return { type: 'folder', entries: new Map(), unreadable: true };
      throw error;
    }
  }

  private async readFile(path: string, stats: Stats): Promise<{ file: DiskFile; after: Stats }> {
    if (stats.size > MAX_FILE_BYTES) return { file: unreadable(stats, TOO_LARGE), after: stats };
    this.seen.bytes += stats.size;
    checked(this.seen);
    // The file may have been replaced since it was looked at. A link is then not followed, and a FIFO not waited for.
    const flags = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
    const handle = await open(join(this.root, path), flags);
    try {
      const content = Buffer.allocUnsafeSlow(stats.size);
      const hash = createHash('sha256');
      let size = 0;
      for (let more = true; more && size < stats.size;) {
        const length = Math.min(CHUNK_BYTES, stats.size - size);
        const { bytesRead } = await handle.read(content, size, length, size);
        hash.update(content.subarray(size, size + bytesRead));
        size += bytesRead;
        more = bytesRead > 0;
      }
      const after = await handle.stat();
      const contentId = hash.digest('base64url');
      const signature = signatureOf(stats);
      return {
        file: { type: 'file', contentId, size, signature, content: content.subarray(0, size) },
        after,
      };
    } finally {
      await handle.close();
    }
  }

  /** A link whose text leaves the root may still end inside it, so such a link is kept as the way to where it ends. */
  private async readLink(path: string): Promise<LinkNode> {
    const absolute = join(this.root, path);
    let target = await this.call(() => readlink(absolute));
    if (isAbsolute(target) || join(dirname(path), target).split(sep)[0] === '..') {
      const end = await this.call(() => realpath(absolute)).catch(() => undefined);
      target = end === undefined ? '/' : relative(dirname(absolute), end);
    }
    return { type: 'link', target: target.replaceAll(sep, '/') };
  }

  private async list(path: string): Promise<string[]> {
    const names = await this.call(() => readdir(join(this.root, path)));
    return names.filter((name) => this.isListed(path, name));
  }

  private isListed(folder: string, name: string): boolean {
    return !isPrivateName(name) && (folder !== '' || this.hooks.isWanted(name));
  }

  private call<Result>(operation: () => Promise<Result>): Promise<Result> {
    return this.disk.run(() => {
      this.signal.throwIfAborted();
      return operation();
    });
  }
}

function checked<Total extends { entries: number; bytes: number }>(total: Total): Total {
  if (total.entries > MAX_ENTRIES) throw new FolderLimitError(`it has over ${MAX_ENTRIES} files and folders`);
  if (total.bytes > MAX_BYTES) throw new FolderLimitError(`its files have over ${MAX_BYTES / 2 ** 20} MiB`);
  return total;
}

function unreadable(stats: Stats, reason: string): DiskFile {
  return {
    type: 'file',
    contentId: reason,
    size: stats.size,
    signature: signatureOf(stats),
    content: reason,
  };
}

/** A failure such as EMFILE or EIO can pass although the file stays as it is. */
function isWorthRetrying({ content }: DiskFile): boolean {
  return typeof content === 'string' && content !== TOO_LARGE && !content.includes('EACCES');
}

function identityOf(node: DiskNode | undefined): string | undefined {
  if (node?.type === 'folder') return node.unreadable ? 'unreadable' : 'folder';
  return node && (node.type === 'link' ? `link ${node.target}` : `file ${node.contentId}`);
}
