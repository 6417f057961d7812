import type { DiskFolder } from './folder-reader.js';

export interface HoldTimes {
  /** How long a folder that has lost all its files is taken to be half written. */
  readonly clearedMs: number;
  /** How long a folder that is being filled again must have been left alone, if it lacks some of its earlier files. */
  readonly refillMs: number;
  /** How long the last files are served at most, from the clearing on. */
  readonly heldMs: number;
}

type Stage = 'missing' | 'empty' | 'refilling';

/** Hidden files do not count, because `rm -rf folder/*` leaves them. */
export function hasFiles(folder: DiskFolder | undefined): boolean {
  for (const [name, node] of folder?.entries ?? [])
    if (!name.startsWith('.') && (node.type !== 'folder' || hasFiles(node))) return true;
  return false;
}

/** Times how long a cleared folder's last files are served, since a folder is often cleared only to be filled again. */
export class FolderHold {
  private stage: { readonly name: Stage; readonly timer: NodeJS.Timeout } | undefined;
  private limit: NodeJS.Timeout | undefined;

  /** `isReading` says whether the folder has changes that are not read yet. `onEnd` is called when the time is over. */
  constructor(
    private readonly times: HoldTimes,
    private readonly isReading: () => boolean,
    private readonly onEnd: () => void,
  ) {}

  enter(name: Stage): void {
    if (this.stage?.name === name) return;
    clearTimeout(this.stage?.timer);
    const isRefilling = name === 'refilling';
    const timer: NodeJS.Timeout = setTimeout(
      () => (isRefilling && this.isReading() ? timer.refresh() : this.end()),
      isRefilling ? this.times.refillMs : this.times.clearedMs,
    ).unref();
    this.stage = { name, timer };
    this.limit ??= setTimeout(() => this.end(), this.times.heldMs).unref();
  }

  noteWrite(): void {
    if (this.stage?.name === 'refilling') this.stage.timer.refresh();
  }

  stop(): void {
    clearTimeout(this.stage?.timer);
    clearTimeout(this.limit);
    this.stage = undefined;
    this.limit = undefined;
  }

  private end(): void {
    this.stop();
    this.onEnd();
  }
}
