import { keyOf } from '#protocol';
import { HEAP_BYTES, instanceBytes, TOMBSTONE_SHARE } from '../settings/memory.js';
import { RefusedFolderError } from './folder-lock.js';
import { LatestStates, type RestoreLimits } from './latest-states.js';
import type { Saved } from './line-format.js';
import type { StateFolder } from './state-folder.js';

const MIB = 2 ** 20;
/**
 * A saved registry is restored even if it exceeds `max-registry-bytes`, as long as it fits in this share of
 * the heap.
 */
const RESTORED_SHARE = 0.7;
/**
 * Roughly the memory that `FinalSizes` needs to remember the size of one instance, besides the characters of
 * its key.
 */
const SIZE_ENTRY_BYTES = 128;

/**
 * Returns how much memory a saved registry may take when it is loaded. `maxRegistryBytes` is the setting
 * `muster.limits.max-registry-bytes`, so raising that setting far enough also lets a larger registry load.
 */
export function restoreLimits(maxRegistryBytes: number): RestoreLimits {
  const maxTombstoneBytes = TOMBSTONE_SHARE * maxRegistryBytes;
  return {
    maxBytes: Math.max(RESTORED_SHARE * HEAP_BYTES, maxRegistryBytes + maxTombstoneBytes),
    maxTombstoneBytes,
  };
}

/**
 * Returns the last saved state of every instance in the folder. Throws `RefusedFolderError`, without changing
 * any file, if the instances that are still registered at the end of the files would take more than
 * `limits.maxBytes`.
 */
export async function readWhole(
  folder: Pick<StateFolder, 'path' | 'read'>,
  limits: RestoreLimits,
): Promise<Iterable<Saved>> {
  const states = new LatestStates(limits);
  await folder.read((saved) => states.add(saved));
  if (!states.hasOverflowed) return states.values();

  // The files are a history, and the registry may have shrunk again after the point at which it did not fit.
  const sizes = new FinalSizes(limits.maxBytes);
  await folder.read((saved) => sizes.add(saved));
  if (sizes.bytes > limits.maxBytes) throw tooLarge(folder.path, sizes.bytes, limits.maxBytes);

  const shrunk = new LatestStates(limits);
  await folder.read((saved) => {
    if (!sizes.isLargerThanFinal(saved)) shrunk.add(saved);
  });
  return shrunk.values();
}

/** Measures the instances that are registered at the end of the saved lines, without keeping them in memory. */
class FinalSizes {
  private readonly sizes = new Map<string, number>();
  private ownBytes = 0;
  private currentBytes = 0;
  private peakBytes = 0;
  private isExact = true;

  constructor(private readonly maxOwnBytes: number) {}

  /**
   * The memory that the instances which are still registered need. If there were too many instances even to
   * remember the size of each, this is instead an upper bound on what the registry needed at its largest.
   */
  get bytes(): number {
    return this.isExact ? this.currentBytes : this.peakBytes;
  }

  add({ record: { app, id, instance } }: Saved): void {
    const key = keyOf(app, id);
    const bytes = instance ? instanceBytes(instance) : 0;
    this.currentBytes += bytes - (this.sizes.get(key) ?? 0);
    this.peakBytes = Math.max(this.peakBytes, this.currentBytes);
    if (this.sizes.delete(key)) this.ownBytes -= SIZE_ENTRY_BYTES + key.length;
    if (!instance) return;
    if (this.ownBytes > this.maxOwnBytes) {
      this.isExact = false;
    } else {
      this.sizes.set(key, bytes);
      this.ownBytes += SIZE_ENTRY_BYTES + key.length;
    }
  }

  /** Whether the line's instance later shrinks or leaves. A later line then replaces this one, so it can be skipped. */
  isLargerThanFinal({ record: { app, id, instance } }: Saved): boolean {
    return instance !== undefined && instanceBytes(instance) > (this.sizes.get(keyOf(app, id)) ?? 0);
  }
}

function tooLarge(path: string, neededBytes: number, maxBytes: number): RefusedFolderError {
  const neededMib = Math.ceil(neededBytes / MIB);
  // By default the registry may fill half of the heap. The suggested heap leaves room for the program and for growth.
  const heapMib = Math.ceil(2.5 * neededMib) + 64;
  return new RefusedFolderError(
    `the registry saved in ${path} needs about ${neededMib} MiB of memory, and this node's heap has room for ` +
      `${Math.floor(maxBytes / MIB)} MiB. The folder has been left as it is. Start the node with ` +
      `NODE_OPTIONS=--max-old-space-size=${heapMib} or more, or choose another folder with muster.storage.dir to start empty.`,
  );
}
