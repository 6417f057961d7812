import type { Change } from '../registry/change-log.js';

export type EventKind =
  'registered' | 'cancelled' | 'expired' | 'override' | 'override-removal' | 'metadata' | 'status-changed';

/** What a change means to an operator. `undefined` for restored state and for what readers cannot see. */
export function eventKindOf({ cause, origin, record, before, after }: Change): EventKind | undefined {
  if (origin === 'storage') return undefined;
  if (!after) return before && (cause === 'expire' ? 'expired' : 'cancelled');
  if (!before || cause === 'register') return 'registered';
  if (cause === 'override' || cause === 'override-removal' || cause === 'metadata') return cause;
  // An `UP` override shows only while the instance is `UP`, so it comes and goes with no edit.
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
