import type { Change } from '../registry/change-log.js';

export type EventKind =
  'registered' | 'cancelled' | 'expired' | 'override' | 'override-removal' | 'metadata' | 'status-changed';

/** What a change means to an operator. `undefined` for restored state and for what readers cannot see. */
export function eventKindOf({ cause, origin, before, after }: Change): EventKind | undefined {
  if (origin === 'storage') return undefined;
  if (!after) return before && (cause === 'expire' ? 'expired' : 'cancelled');
  if (!before || cause === 'register') return 'registered';
  if (cause === 'override' || cause === 'override-removal' || cause === 'metadata') return cause;
  if (before.overriddenStatus !== after.overriddenStatus) {
    return after.overriddenStatus === 'UNKNOWN' ? 'override-removal' : 'override';
  }
  if (before.registeredAt !== after.registeredAt) return 'registered';
  return before.status === after.status ? undefined : 'status-changed';
}

export function isOperatorsEdit(kind: EventKind): boolean {
  return kind === 'override' || kind === 'override-removal' || kind === 'metadata';
}
