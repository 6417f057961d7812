// The files of a folder or a commit, in memory. Every path of a request is looked up here and never on the disk, so
// no name or link can lead outside a source.
import type { Steps } from '#common';
import { SourceUnavailableError } from './config-errors.js';
import type { SourceFile } from './config-source.js';
import { matchesWildcards } from './path-patterns.js';

export const MAX_FILE_BYTES = 16 * 2 ** 20;
export const TOO_LARGE = `it is larger than ${MAX_FILE_BYTES / 2 ** 20} MiB`;
export const MAX_DEPTH = 32;
const MAX_LINKS = 16;
const MAX_MATCHES = 5000;

export interface FileNode {
  readonly type: 'file';
  readonly contentId: string;
  readonly size: number;
}

export interface LinkNode {
  readonly type: 'link';
  /** A path from the folder that holds the link. */
  readonly target: string;
}

export interface FolderNode<File extends FileNode = FileNode> {
  readonly type: 'folder';
  readonly entries: Map<string, TreeNode<File>>;
  /** True if the folder exists, but what it holds is not known. */
  readonly unreadable?: boolean;
}

export type TreeNode<File extends FileNode = FileNode> = File | LinkNode | FolderNode<File>;

/** Whether a name is that of Git's own data or of a registry's saved state, which are never served. */
export function isPrivateName(name: string): boolean {
  return /^\.(git|muster)$/i.test(name);
}

export function joinPath(folder: string, name: string): string {
  return folder === '' ? name : `${folder}/${name}`;
}

function partsOf(path: string): string[] {
  return path.split('/').filter((part) => part !== '' && part !== '.');
}

/** One version of a source's files. */
export class FileTree<File extends FileNode = FileNode> {
  /** `keyPrefix` begins the `key` of each file, and `label` is its `label`. */
  constructor(
    private readonly root: FolderNode<File>,
    private readonly keyPrefix: string,
    private readonly read: (file: File) => Promise<Buffer>,
    private readonly linkLeaves: (path: string) => void,
    private readonly label?: string,
  ) {}

  file(folder: string, pathFromFolder: string): SourceFile | undefined {
    const parts = partsOf(pathFromFolder);
    if (pathFromFolder.startsWith('/') || parts.includes('..')) return undefined;
    const path = joinPath(folder, parts.join('/'));
    const realParts: string[] = [];
    const node = this.resolve(path, realParts);
    if (node?.type !== 'file') return undefined;
    const { contentId, size } = node;
    const realPath = realParts.join('/');
    const { keyPrefix, label } = this;
    return { path, realPath, label, key: keyPrefix + path, contentId, size, read: () => this.read(node) };
  }

  /**
   * Returns the folders that match a pattern, in alphabetical order. Throws `SourceUnavailableError` if the pattern
   * names a folder that cannot be read, since an answer would then be incomplete.
   */
  *folders(pattern: string): Steps<string[]> {
    const found = new Set<string>();
    yield* this.collect('', partsOf(pattern), found);
    if (!/[*?]/.test(pattern) && [...found].some((path) => this.folder(path)?.unreadable))
      throw new SourceUnavailableError('A folder that the request needs cannot be read.');
    return [...found];
  }

  /** Returns the files that lie directly in the folders that match a pattern. */
  *filesIn(pattern: string): Iterable<SourceFile> {
    const found = new Set<string>();
    const steps = this.collect('', partsOf(pattern), found);
    for (let done: boolean | undefined; !done; found.clear()) {
      done = steps.next().done;
      for (const folder of found) {
        for (const name of this.folder(folder)!.entries.keys()) {
          const file = this.file(folder, name);
          if (file) yield file;
        }
      }
    }
  }

  private *collect(path: string, parts: string[], found: Set<string>): Steps<void> {
    if (found.size > MAX_MATCHES)
      throw new SourceUnavailableError(`A wildcard in the settings matches over ${MAX_MATCHES} folders.`);
    const folder = this.folder(path);
    const [part, ...rest] = parts;
    if (folder === undefined) return;
    if (part === undefined || folder.unreadable) {
      found.add(path);
      return;
    }
    if (!/[*?]/.test(part)) return yield* this.collect(joinPath(path, part), rest, found);

    if (part === '**') yield* this.collect(path, rest, found);
    const names: string[] = [];
    let seen = 0;
    for (const [name, { type }] of folder.entries) {
      // Kubernetes keeps the versions of a ConfigMap in folders whose names begin with two dots. `**` follows no
      // links, because they may form a circle.
      const isCandidate = type === 'folder' || (type === 'link' && part !== '**');
      if (isCandidate && !name.startsWith('..') && matchesWildcards(part, name)) names.push(name);
      if (++seen % 500 === 0) yield;
    }
    for (const name of names.sort()) {
      yield* this.collect(joinPath(path, name), part === '**' ? parts : rest, found);
      yield;
    }
  }

  private folder(path: string): FolderNode<File> | undefined {
    const node = this.resolve(path);
    return node?.type === 'folder' ? node : undefined;
  }

  /**
   * Follows a path as a file system would, except that a link which leaves the tree leads nowhere. It fills `realParts`
   * with the names that lead to the result without a link.
   */
  private resolve(path: string, realParts: string[] = []): File | FolderNode<File> | undefined {
    const trail: (File | FolderNode<File>)[] = [this.root];
    const parts = partsOf(path);
    let links = 0;
    let lastLink = '';
    for (let part = parts.shift(); part !== undefined; part = parts.shift()) {
      const here = trail.at(-1);
      if (here?.type !== 'folder') return undefined;
      if (part === '..') {
        trail.pop();
        if (realParts.pop() === undefined && links > 0) this.linkLeaves(lastLink);
        continue;
      }
      const node = here.entries.get(part);
      if (node === undefined) return undefined;
      if (node.type !== 'link') {
        trail.push(node);
        realParts.push(part);
        continue;
      }
      lastLink = [...realParts, part].join('/');
      const isAbsolute = node.target.startsWith('/');
      if (isAbsolute) this.linkLeaves(lastLink);
      if (isAbsolute || ++links > MAX_LINKS) return undefined;
      parts.unshift(...partsOf(node.target));
    }
    return trail.at(-1);
  }
}
