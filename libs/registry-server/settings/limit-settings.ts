import { type Configuration, Key, Settings } from '#config';
import { HEAP_BYTES } from './memory.js';

const MIB = 2 ** 20;

@Settings('muster.limits')
export class LimitSettings {
  @Key.integer('Instances in the registry. A new one beyond that gets 429.', { min: 1 })
  maxInstances: number = 1_000_000;

  @Key.integer(
    'Memory for all instances together, in bytes. A write that needs more gets 429. By default half of the heap beyond its first 32 MiB.',
    { min: 64 * 1024 },
  )
  maxRegistryBytes?: number;

  @Key.integer('Bytes in a registration, after inflation. A larger one gets 413.', {
    min: 1024,
    max: 256 * MIB,
  })
  maxBodyBytes: number = 2 * MIB;

  @Key.integer("Bytes in a peer's batch, after inflation. The default is less on a heap of under 1 GiB.", {
    min: 1024,
    max: 256 * MIB,
  })
  maxBatchBytes: number = Math.min(64 * MIB, Math.max(4 * MIB, Math.floor(HEAP_BYTES / 14)));

  @Key.integer('Open connections to the standalone server. One more is closed at once.', { min: 1 })
  maxConnections: number = 250_000;
}

/**
 * Returns the size limit for a list of instances that is fetched from a peer or a remote region. Such a list is
 * parsed in one piece, so unless the user set `muster.client.max-response-bytes`, the limit is lowered to what
 * fits in the heap.
 */
export function maxListBytes(configuration: Configuration, maxResponseBytes: number): number {
  const isChosen = configuration.get('muster.client.max-response-bytes') !== undefined;
  return isChosen
    ? maxResponseBytes
    : Math.min(maxResponseBytes, Math.max(4 * MIB, Math.floor(HEAP_BYTES / 8)));
}
