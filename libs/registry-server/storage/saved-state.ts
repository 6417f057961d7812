import type { Change } from '../registry/change-log.js';
import { DEPARTURE_RETENTION_MS } from '../registry/departures.js';
import { RegistryFullError } from '../registry/instance-table.js';
import type { RegistryCore } from '../registry/registry-core.js';
import type { Saved } from './line-format.js';
import { RefusedFolderError } from './refused-folder.error.js';

export function savedChange({ record, after, cause }: Change, now: number): Saved {
  if (after) return { record };
  if (cause !== 'expire') return { record, leftAt: now };
  return { record: { ...record, instance: undefined }, leftAt: now, evicted: true };
}

/** It is safe to pause between items while writes go on. */
export function* savedRegistry({ table, departures, clock }: RegistryCore): Generator<Saved> {
  for (const { record } of table.entries()) yield { record };
  for (const departure of departures.values()) {
    const leftAt = Math.round(clock.wallMs() - departures.ageMs(departure));
    yield { record: departure.record, leftAt, evicted: departure.evicted || undefined };
  }
}

export function restore({ replica, departures, clock }: RegistryCore, saved: Iterable<Saved>): void {
  const now = clock.wallMs();
  try {
    for (const { record, leftAt, evicted } of saved) {
      const ageMs = leftAt === undefined ? Infinity : Math.max(0, now - leftAt);
      if (!evicted) replica.restore({ record, ageMs }, 'storage');
      else if (ageMs < DEPARTURE_RETENTION_MS) departures.addEvicted(record, ageMs);
    }
  } catch (error) {
    if (!(error instanceof RegistryFullError)) throw error;
    throw new RefusedFolderError(
      'the saved registry has more instances than muster.limits.max-instances allows. Raise the limit, or choose another folder with muster.storage.dir.',
    );
  }
}
