import type { Metadata } from '#protocol';
import type { Change } from '../registry/change-log.js';
import { lifetimeMs } from '../registry/entry.js';
import type { SelfPreservation } from '../registry/self-preservation.js';

export type EventKind =
  'registered' | 'cancelled' | 'expired' | 'override' | 'override-removal' | 'metadata' | 'status-changed';

/**
 * Classifies a change to the registry for the log, the metrics and the dashboard. Returns `undefined` for a
 * record that was restored from disk, and for a change that makes no difference to an operator.
 */
export function eventKindOf({ cause, origin, record, before, after }: Change): EventKind | undefined {
  if (origin === 'storage' || cause === 'split') return undefined;
  if (!after) return before && (cause === 'expire' ? 'expired' : 'cancelled');
  if (!before || cause === 'register') return 'registered';
  if (cause === 'override' || cause === 'override-removal' || cause === 'metadata') return cause;
  // An override to `UP` is shown in `overriddenStatus` only while the instance is `UP`. That field therefore
  // changes when the instance goes down or recovers, which must not be reported as an operator's edit.
  const { override, suspicion, reportedAt } = record;
  const followsStatus = override?.value === 'UP' && override.at < Math.max(reportedAt, suspicion?.at ?? 0);
  if (before.overriddenStatus !== after.overriddenStatus && !followsStatus) {
    return after.overriddenStatus === 'UNKNOWN' ? 'override-removal' : 'override';
  }
  if (before.registeredAt !== after.registeredAt) return 'registered';
  return before.status === after.status ? undefined : 'status-changed';
}

export function isOperatorsEdit(kind: EventKind): boolean {
  return kind === 'override' || kind === 'override-removal' || kind === 'metadata';
}

const MAX_KEYS_CHARS = 200;

/**
 * Returns the words that follow the instance's name in a log line, such as "was cancelled by 10.0.0.1". They
 * may include text that clients chose, such as metadata keys, but never a metadata value, which could be a
 * secret.
 */
export function eventText(kind: EventKind, change: Change): string {
  const { before, after, record } = change;
  const by = authorOf(change);
  switch (kind) {
    case 'registered':
      return `registered${before ? ' again' : ''} as ${after?.status}${by}`;
    case 'cancelled':
      return `was cancelled${by}`;
    case 'expired':
      if (change.origin !== 'local') return `was evicted${by}`;
      return `was evicted: no renewal for ${before && lifetimeMs(before) / 1000} s`;
    case 'override':
      return `was overridden to ${record.override?.value}${by}`;
    case 'override-removal':
      return `had its override removed${by}, and is ${after?.status}`;
    case 'metadata':
      return `had its metadata edited${by}: ${editedKeys(before?.metadata, after?.metadata)}`;
    case 'status-changed':
      return `went from ${before?.status} to ${after?.status}${reasonOf(change)}`;
  }
}

export function preservationText(preservation: SelfPreservation, silentCount: number, total: number): string {
  const silent = `${silentCount} of ${total} instances are silent`;
  const scope = preservation.onlyFor ? ` for ${preservation.onlyFor.join(', ')}` : '';
  return preservation.active
    ? `Self-preservation is on: ${silent}, which looks like a network fault, so eviction has stopped${scope}`
    : `Self-preservation is off: ${silent}, and expired leases are evicted again`;
}

function authorOf({ origin, actor }: Change): string {
  if (origin === 'local') return actor === undefined ? '' : ` by ${actor}`;
  return actor === undefined ? ' through a peer' : ` through the peer ${actor}`;
}

function reasonOf(change: Change): string {
  if (change.cause !== 'suspicion') return authorOf(change);
  return change.record.suspicion?.value ? ': it is thought to have crashed' : ': it was heard from again';
}

function editedKeys(before: Metadata = {}, after: Metadata = {}): string {
  const keys = Object.keys(after).filter((key) => after[key] !== before[key]);
  const text = keys.join(', ') || 'no change';
  return text.length > MAX_KEYS_CHARS ? `${text.slice(0, MAX_KEYS_CHARS)}...` : text;
}
