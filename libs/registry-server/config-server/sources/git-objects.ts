import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Slicer, Steps } from '#common';
import { BoundedCache } from './bounded-cache.js';
import {
  type FileNode,
  type FolderNode,
  isPrivateName,
  MAX_DEPTH,
  MAX_FILE_BYTES,
  TOO_LARGE,
} from './file-tree.js';
import { type GitMirror, recordsOf } from './git-mirror.js';
import { GitError } from './git-program.js';

const MAX_FILES = 100_000;
const MAX_CACHED_COMMITS = 32;
const MAX_CACHED_BYTES = 32 * 2 ** 20;
const MAX_BATCH_BYTES = 2 * 2 ** 20;
const MAX_BATCH_FILES = 500;
const MAX_LINK_BYTES = 4096;
const LINK_MODE = '120000';

type Blob = Pick<FileNode, 'contentId' | 'size'>;

interface Batch {
  readonly ids: string[];
  bytes: number;
  readonly contents: Promise<Map<string, Buffer>>;
}

interface Listing {
  readonly root: FolderNode;
  readonly files: number;
  readonly links: readonly { folder: FolderNode; name: string; blob: Blob }[];
}

/** Reads commits and files from a copy, and keeps those used last. What an id stands for never changes. */
export class GitObjects {
  private readonly trees = new BoundedCache<FolderNode>(MAX_CACHED_COMMITS, 2 * MAX_FILES);
  private readonly blobs = new BoundedCache<Buffer>(20_000, MAX_CACHED_BYTES);
  private readonly listing = new Map<string, Promise<FolderNode>>();
  private readonly batchOf = new Map<string, Batch>();
  private openBatch: Batch | undefined;

  constructor(
    private readonly mirror: GitMirror,
    private readonly slicer: Slicer,
  ) {}

  async tree(commit: string): Promise<FolderNode> {
    const known = this.trees.get(commit) ?? this.listing.get(commit);
    if (known) return known;
    const tree = this.readTree(commit).finally(() => this.listing.delete(commit));
    this.listing.set(commit, tree);
    return tree;
  }

  /** Files that are asked for in the same turn of the event loop are read by one process. */
  async blob({ contentId: id, size }: Blob): Promise<Buffer> {
    if (size > MAX_FILE_BYTES) throw new GitError(`a file cannot be served, since ${TOO_LARGE}`);
    return (
      this.blobs.get(id) ?? (await (this.batchOf.get(id) ?? this.addToBatch(id, size)).contents).get(id)!
    );
  }

  /**
   * Returns the full id of the commit whose id begins with `hex`, if a branch or tag leads to it. A commit that a
   * force push has removed is therefore not served, although the copy may still have it.
   */
  async commitOf(hex: string): Promise<string | undefined> {
    const found = await this.mirror
      .read(['rev-parse', '--verify', '--quiet', `${hex}^{commit}`])
      .catch((error: unknown) => {
        if (error instanceof GitError && error.exitCode === 1) return undefined;
        throw error;
      });
    const commit = found?.toString().trim();
    if (!commit) return undefined;
    const holders = await this.mirror.read(['for-each-ref', '--count=1', `--contains=${commit}`]);
    return holders.length > 0 ? commit : undefined;
  }

  private async readTree(commit: string): Promise<FolderNode> {
    const output = await this.mirror.read(['ls-tree', '-r', '-l', '-z', '--full-tree', commit]);
    const { root, files, links } = await this.slicer.run(parseTree(output));
    for (let start = 0; start < links.length; start += MAX_BATCH_FILES) {
      const added = links.slice(start, start + MAX_BATCH_FILES).map(async ({ folder, name, blob }) => {
        folder.entries.set(name, { type: 'link', target: (await this.blob(blob)).toString() });
      });
      await Promise.all(added);
    }
    this.trees.set(commit, root, files);
    return root;
  }

  private addToBatch(id: string, size: number): Batch {
    let batch = this.openBatch;
    if (!batch || batch.bytes + size > MAX_BATCH_BYTES || batch.ids.length >= MAX_BATCH_FILES) {
      const ids: string[] = [];
      batch = { ids, bytes: 0, contents: this.readBatch(ids) };
      this.openBatch = batch;
    }
    batch.ids.push(id);
    batch.bytes += size;
    this.batchOf.set(id, batch);
    return batch;
  }

  private async readBatch(ids: readonly string[]): Promise<Map<string, Buffer>> {
    await nextTurn();
    if (this.openBatch?.ids === ids) this.openBatch = undefined;
    try {
      const output = await this.mirror.read(['cat-file', '--batch'], `${ids.join('\n')}\n`);
      const contents = new Map<string, Buffer>();
      let at = 0;
      for (const id of ids) {
        const start = output.indexOf('\n', at) + 1;
        const [, type, size] = output.toString('latin1', at, start - 1).split(' ');
        if (type !== 'blob') throw new GitError('its copy on the disk is damaged', 0);
        // A copy is made, so that a small file in the cache does not keep the whole output in memory.
        const content = Buffer.from(output.subarray(start, start + Number(size)));
        contents.set(id, content);
        this.blobs.set(id, content, content.length);
        at = start + content.length + 1;
      }
      return contents;
    } finally {
      for (const id of ids) this.batchOf.delete(id);
    }
  }
}

function* parseTree(output: Buffer): Steps<Listing> {
  const root: FolderNode = { type: 'folder', entries: new Map() };
  const links: Listing['links'][number][] = [];
  let files = 0;
  for (const record of recordsOf(output, '\0')) {
    if (++files > MAX_FILES) throw new GitError(`a commit has over ${MAX_FILES} files`);
    if (files % 100 === 0) yield;
    const tab = record.indexOf('\t');
    const [mode, type, contentId = '', size] = record.toString('latin1', 0, tab).split(/ +/);
    const parts = record.toString('utf8', tab + 1).split('/');
    if (parts.length > MAX_DEPTH + 1)
      throw new GitError(`a commit has folders that are over ${MAX_DEPTH} deep`);
    if (type !== 'blob' || parts.some(isPrivateName)) continue;
    const name = parts.pop()!;
    const folder = parts.reduce(subfolder, root);
    const file: FileNode = { type: 'file', contentId, size: Number(size) };
    if (Number.isNaN(file.size)) throw new GitError('its copy on the disk is damaged', 0);
    if (mode !== LINK_MODE) folder.entries.set(name, file);
    else if (file.size <= MAX_LINK_BYTES) links.push({ folder, name, blob: file });
  }
  return { root, files, links };
}

function subfolder(parent: FolderNode, name: string): FolderNode {
  const known = parent.entries.get(name);
  if (known?.type === 'folder') return known;
  const folder: FolderNode = { type: 'folder', entries: new Map() };
  parent.entries.set(name, folder);
  return folder;
}
