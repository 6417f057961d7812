import type { Origin } from '../../registry/change-log.js';
import { TOMBSTONE_RETENTION_MS } from '../../registry/tombstones.js';
import type { Entry } from '../../registry/entry.js';
import type { RegistryCore } from '../../registry/registry-core.js';

/** Whether the override is so old that it may have ended with a cancel that nobody remembers. */
export function hasOldOverride({ clock }: RegistryCore, { record }: Entry): boolean {
  return record.override !== undefined && clock.wallMs() - record.override.at >= TOMBSTONE_RETENTION_MS;
}

/** Drops what the cluster does not know. An eviction alone would keep an old override for the id's next owner. */
export function dropUnknown(core: RegistryCore, entry: Entry, origin: Origin): void {
  const { app, id } = entry.record;
  core.replica.evict(app, id, origin);
  if (hasOldOverride(core, entry)) core.tombstones.delete(app, id);
}
