import type { Change } from '../registry/change-log.js';
import { TOMBSTONE_RETENTION_MS } from '../registry/tombstones.js';
import { RegistryFullError } from '../registry/instance-table.js';
import type { RegistryCore } from '../registry/registry-core.js';
import type { Saved } from './line-format.js';
import { RefusedFolderError } from './folder-lock.js';

export function savedChange({ record, after, cause }: Change, now: number): Saved {
  if (after) return { record };
  if (cause !== 'expire') return { record, leftAt: now };
  return { record: { ...record, instance: undefined }, leftAt: now, evicted: true };
}

/** It is safe to pause between items while writes go on. */
export function* savedRegistry({ table, tombstones, clock }: RegistryCore): Generator<Saved> {
  for (const { record } of table.entries()) yield { record };
  for (const tombstone of tombstones.values()) {
    const leftAt = Math.round(clock.wallMs() - tombstones.ageMs(tombstone));
    yield { record: tombstone.record, leftAt, evicted: tombstone.evicted || undefined };
  }
}

export function restore({ replica, tombstones, clock }: RegistryCore, saved: Iterable<Saved>): void {
  const now = clock.wallMs();
  try {
    for (const { record, leftAt, evicted } of saved) {
      const ageMs = leftAt === undefined ? Infinity : Math.max(0, now - leftAt);
      if (!evicted) replica.restore({ record, ageMs }, 'storage');
      else if (ageMs < TOMBSTONE_RETENTION_MS) tombstones.addEvicted(record, ageMs);
    }
  } catch (error) {
    if (!(error instanceof RegistryFullError)) throw error;
    throw new RefusedFolderError(
      'the saved registry has more instances than muster.limits.max-instances allows. Raise the limit, or choose another folder with muster.storage.dir.',
    );
  }
}
