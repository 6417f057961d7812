import type { Clock } from '#common';
import type { Change } from '../registry/change-log.js';
import { TOMBSTONE_RETENTION_MS } from '../registry/tombstones.js';
import { RegistryFullError } from '../registry/registry-full.error.js';
import type { RegistryView } from '../registry/registry-view.js';
import type { StoragePort } from '../registry/storage-port.js';
import type { Saved } from './line-format.js';
import { RefusedFolderError } from './folder-lock.js';

export function savedChange({ record, after, cause }: Change, now: number): Saved {
  if (after) return { record };
  if (cause !== 'expire') return { record, leftAt: now };
  return { record: { ...record, instance: undefined }, leftAt: now, evicted: true };
}

/**
 * Yields what must be saved of every registered instance, and of every recently removed one. The caller may
 * pause between items while the registry changes.
 */
export function* savedRegistry(registry: RegistryView, port: StoragePort, clock: Clock): Generator<Saved> {
  for (const { record } of registry.entries()) yield { record };
  for (const tombstone of port.tombstones()) {
    const leftAt = Math.round(clock.wallMs() - port.tombstoneAgeMs(tombstone));
    yield { record: tombstone.record, leftAt, evicted: tombstone.evicted || undefined };
  }
}

/** Puts saved states back into the registry. Throws `RefusedFolderError` if they exceed the limit on instances. */
export function restore(port: StoragePort, saved: Iterable<Saved>, now: number): void {
  try {
    for (const { record, leftAt, evicted } of saved) {
      const ageMs = leftAt === undefined ? Infinity : Math.max(0, now - leftAt);
      if (!evicted) port.restore({ record, ageMs });
      else if (ageMs < TOMBSTONE_RETENTION_MS) port.restoreEvicted(record, ageMs);
    }
  } catch (error) {
    if (!(error instanceof RegistryFullError)) throw error;
    throw new RefusedFolderError(
      'the saved registry has more instances than muster.limits.max-instances allows. Raise the limit, or choose another folder with muster.storage.dir.',
    );
  }
}
