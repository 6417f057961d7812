import { silentAfterMs } from '../../registry/entry.js';
import type { InstanceRecord } from '../../registry/record.js';

/**
 * The three stamps of a record, which say all that a merge needs, and then its term: how long after a heartbeat
 * the instance counts as silent, or 0 for a tombstone. Records with the same head are the same.
 */
export function headOf({ version, override, suspicion, instance }: InstanceRecord): string {
  const marks = [override, suspicion].flatMap((mark) => [mark?.at ?? -1, mark?.node ?? '']);
  const term = instance ? silentAfterMs(instance) : 0;
  return JSON.stringify([version.rank, version.at, version.node, ...marks, term]);
}
