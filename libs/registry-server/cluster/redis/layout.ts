import type { InstanceName } from '#protocol';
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

/** The reverse of `keyOf`. */
export function nameOf(key: string): InstanceName {
  const start = key.indexOf(':') + 1;
  const end = start + Number(key.slice(0, start - 1));
  return { app: key.slice(start, end), id: key.slice(end) };
}
