import { isHeldBySplit, type Split, splitText } from '#protocol';
import { lifetimeMs } from '../registry/entry.js';
import {
  type Happening,
  hasNewSuspicion,
  type InstanceHappening,
  type SplitHappening,
} from '../registry/happenings.js';
import { changedKeys } from '../registry/record-writer.js';
import type { SelfPreservation } from '../registry/self-preservation.js';
import { ownStatus } from '../registry/split-rules.js';

const MAX_KEYS_CHARS = 200;
const MAX_SPLIT_CHARS = 1000;

export function isOperatorsEdit(kind: Happening['kind']): boolean {
  return kind === 'override' || kind === 'override-removal' || kind === 'metadata' || kind === 'split';
}

/**
 * Returns the words that follow the name of the instance or the application in a log line, such as "was cancelled by
 * 10.0.0.1". They may include text that clients chose, such as metadata keys and the names of a split's groups, but no
 * other metadata value, which could be a secret.
 */
export function eventText(happening: Happening): string {
  return happening.kind === 'split' ? splitEventText(happening) : instanceEventText(happening);
}

export function preservationText(preservation: SelfPreservation): string {
  const { tally } = preservation;
  const silent = `${tally.silent} of ${tally.instances} instances are silent`;
  const scope = preservation.onlyFor ? ` for ${preservation.onlyFor.join(', ')}` : '';
  return preservation.active
    ? `Self-preservation is on: ${silent}, which looks like a network fault, so eviction has stopped${scope}`
    : `Self-preservation is off: ${silent}, and expired leases are evicted again`;
}

function instanceEventText(happening: InstanceHappening): string {
  const { kind, change, isHistory } = happening;
  const { before, after, record, origin } = change;
  const by = authorOf(happening);
  const status = after && ownStatus(after);
  const held = after && isHeldBySplit(after) ? ', but the split gives it no calls' : '';
  switch (kind) {
    case 'registered':
      return `registered${before ? ' again' : ''} as ${status}${by}${held}`;
    case 'relisted':
      return `is listed as ${status}, because another node still has it`;
    case 'cancelled':
      return `was cancelled${by}`;
    case 'expired':
      if (origin !== 'local') return `was evicted${by}`;
      return `was evicted: no renewal for ${before && lifetimeMs(before) / 1000} s`;
    case 'override':
      return `was overridden to ${record.override?.value}${by}`;
    case 'override-removal':
      return `had its override removed${by}${isHistory ? '' : `, and is ${status}${held}`}`;
    case 'metadata': {
      const old = change.previous?.instance;
      const keys =
        record.version.edited ??
        (old && record.instance && changedKeys(old.metadata, record.instance.metadata));
      if (keys === undefined) return `had its metadata edited${by}`;
      return `had its metadata edited${by}: ${shortened(keys || 'no change', MAX_KEYS_CHARS)}`;
    }
    case 'status-reported':
    case 'status-changed': {
      const isSuspicion = kind === 'status-changed' && hasNewSuspicion(change);
      const reason = record.suspicion?.value
        ? ': it is thought to have crashed'
        : ': it was heard from again';
      return `went from ${before && ownStatus(before)} to ${status}${isSuspicion ? reason : by}`;
    }
  }
}

function splitEventText(happening: SplitHappening): string {
  const { record, previous } = happening.change;
  const shares = (split: Split): string => shortened(splitText(split), MAX_SPLIT_CHARS);
  const text = `had its split ${record.split ? `set to ${shares(record.split)}` : 'cleared'}${authorOf(happening)}`;
  // A record does not hold the split that it replaced, so a node that only loaded it cannot tell.
  if (happening.isHistory) return text;
  return `${text}; before, it ${previous?.split ? `was ${shares(previous.split)}` : 'had none'}`;
}

function authorOf({ kind, by, change }: Happening): string {
  const actor = kind === 'split' ? undefined : change.actor;
  if (change.origin === 'eureka-peer' && actor !== undefined) return ` through the peer ${actor}`;
  const author = by ?? actor;
  if (author !== undefined) return ` by ${author}`;
  return change.origin === 'local' || change.origin === 'storage' ? '' : ' through a peer';
}

function shortened(text: string, limit: number): string {
  return text.length > limit ? `${text.slice(0, limit)}...` : text;
}
