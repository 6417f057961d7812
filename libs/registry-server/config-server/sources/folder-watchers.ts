import { type FSWatcher, type Stats, watch } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { type DiskFolder, codeOf } from './folder-reader.js';
import { isPrivateName, joinPath } from './file-tree.js';

/**
 * Asks the operating system for events about a folder. Each subfolder has a watcher of its own, because Node's
 * recursive watcher reads the whole tree synchronously on Linux.
 */
export class FolderWatchers {
  private readonly inside = new Map<string, { watcher: FSWatcher; identity: string }>();
  private above: FSWatcher[] = [];

  /** `touched` gets the path of an event from the root. The empty path means that anything may have changed. */
  constructor(
    private readonly touched: (path: string) => void,
    private readonly cannotWatch: (code: string) => void,
  ) {}

  /** Watches each folder on the way to `root`, to learn when the root appears or a link to it is swapped. */
  watchAbove(root: string): void {
    const before = this.above;
    this.above = [];
    for (let child = root; dirname(child) !== child; child = dirname(child)) {
      const wanted = basename(child);
      try {
        this.above.push(this.open(dirname(child), (name) => name === wanted && this.touched('')));
      } catch {
        // That folder does not exist yet, or may not be listed. The poll finds what is missed here.
      }
    }
    for (const watcher of before) watcher.close();
  }

  watchInside(realRoot: string, path: string, { ino, birthtimeMs }: Stats): void {
    const identity = `${realRoot} ${ino} ${birthtimeMs}`;
    const before = this.inside.get(path);
    // Without a time of birth, a new folder that has been given the old one's number cannot be told from it.
    if (before?.identity === identity && birthtimeMs > 0) return;
    this.inside.delete(path);
    before?.watcher.close();
    try {
      const watcher = this.open(join(realRoot, path), (name) => {
        if (name === null) this.touched(path);
        else if (!isPrivateName(name)) this.touched(joinPath(path, name));
      });
      this.inside.set(path, { watcher, identity });
    } catch (error) {
      if (!['ENOENT', 'EACCES'].includes(codeOf(error))) this.cannotWatch(codeOf(error));
    }
  }

  /** Ends the watchers of folders that are not in `tree`. */
  keepOnly(tree: DiskFolder | undefined): void {
    for (const [path, { watcher }] of this.inside) {
      let folder = tree;
      for (const name of path === '' ? [] : path.split('/')) {
        const node = folder?.entries.get(name);
        folder = node?.type === 'folder' ? node : undefined;
      }
      if (folder) continue;
      watcher.close();
      this.inside.delete(path);
    }
  }

  close(): void {
    this.keepOnly(undefined);
    for (const watcher of this.above.splice(0)) watcher.close();
  }

  private open(folder: string, listener: (name: string | null) => unknown): FSWatcher {
    // The final dot gives an event about the folder itself a name that no entry can have.
    const watcher = watch(`${folder}/.`, { persistent: false }, (_, name) => name === '.' || listener(name));
    return watcher.on('error', () => watcher.close());
  }
}
