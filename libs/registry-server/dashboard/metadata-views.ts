import { looksSecret } from '#config';
import { HOLD_LABEL, LANE_KEY, type Metadata, SLOW_START_LABEL, SPLIT_LABEL } from '#protocol';
import type { Entry } from '../registry/entry.js';
import type { InstanceRow, Pair } from './views.js';

const PREVIEW_ENTRIES = 4;
/** An entry that is the same on every instance is shown only to fill a preview up to this length. */
const SHORTEST_PREVIEW = 2;
const SAME_EVERYWHERE = Number.MAX_SAFE_INTEGER;
const PREVIEW_CHARS = 60;
/** How many of an application's instances are compared, besides those on the page, to find the keys that differ. */
const SAMPLE_SIZE = 100;
/** How many of an instance's metadata entries are considered for its preview. */
const COMPARED_KEYS = 64;

/** The metadata keys that Muster itself writes, and that an operator must not edit. */
export const FIXED_KEYS: readonly string[] = [SPLIT_LABEL, HOLD_LABEL, LANE_KEY];
/** The metadata keys that hold an instance's version. The second is the label that Kubernetes recommends. */
export const VERSION_KEYS: readonly string[] = ['version', 'app.kubernetes.io/version'];
/** The metadata keys whose values never make groups. A pod's name is also part of its instance's id. */
export const UNGROUPED_KEYS: readonly string[] = [...FIXED_KEYS, SLOW_START_LABEL, 'k8s.pod'];
/**
 * Metadata keys that are left out of a row's preview, because the row shows them in another way or they mean nothing
 * to an operator. Spring adds the two ports to every instance.
 */
const ROUTINE_KEYS = new Set([...UNGROUPED_KEYS, 'zone', 'management.port', 'jmx.port']);

/**
 * Ranks a metadata key by how well it divides an application into groups. A lower rank is better: the split's key, then
 * the version, then the keys with few different values, and last those whose value is the same everywhere.
 */
export function rankOfKey(key: string, splitKey: string | undefined, differentValues: number): number {
  if (key === splitKey) return 0;
  if (VERSION_KEYS.includes(key)) return 1;
  return differentValues > 1 ? differentValues : SAME_EVERYWHERE;
}

/** Chooses the few metadata entries that a row has room for, so that rows which differ also look different. */
export class MetadataPreview {
  private readonly samples: Metadata[];
  private readonly ranks = new Map<string, number>();

  constructor(
    shown: readonly Entry[],
    siblings: Iterable<Entry>,
    private readonly splitKey: string | undefined,
  ) {
    this.samples = shown.map(({ listed }) => listed.metadata);
    for (const { listed } of siblings) {
      if (this.samples.push(listed.metadata) >= shown.length + SAMPLE_SIZE) break;
    }
  }

  of(metadata: Metadata): Pick<InstanceRow, 'metadata' | 'metadataCount'> {
    const entries = Object.entries(metadata).filter(([key]) => !ROUTINE_KEYS.has(key));
    const chosen = entries
      .filter(([key], index) => index < COMPARED_KEYS || key === this.splitKey)
      .sort(([a], [b]) => this.rankOf(a) - this.rankOf(b))
      .slice(0, PREVIEW_ENTRIES)
      .filter(([key], index) => index < SHORTEST_PREVIEW || this.rankOf(key) < SAME_EVERYWHERE);
    return {
      metadata: chosen.map(masked).map(([key, value]) => [shortened(key), shortened(value)]),
      metadataCount: entries.length,
    };
  }

  private rankOf(key: string): number {
    const rank =
      this.ranks.get(key) ??
      rankOfKey(
        key,
        this.splitKey,
        looksSecret(key) ? 1 : new Set(this.samples.map((each) => each[key])).size,
      );
    this.ranks.set(key, rank);
    return rank;
  }
}

/** Cuts the middle out of a long text. Its end is kept, since that is where the tag of an image or a build differs. */
function shortened(text: string): string {
  const half = PREVIEW_CHARS / 2;
  return text.length > PREVIEW_CHARS ? `${text.slice(0, half - 1)}…${text.slice(-half)}` : text;
}

/**
 * Hides a value whose key suggests a secret, and the credentials in any URL. Users of Spring Boot Admin keep
 * passwords in instance metadata, and a dashboard is often on a screen that anybody can see.
 */
export function masked([key, value]: Pair): Pair {
  return [key, looksSecret(key) ? '******' : hideUserInfo(value)];
}

export function isMasked(pair: Pair): boolean {
  return masked(pair)[1] !== pair[1];
}

/**
 * Replaces the user name and password in a URL with asterisks. The rest is left as it is, so that the URL
 * still works as a link.
 */
export function hideUserInfo(text: string): string {
  return text.replace(/:\/\/[^\s/\\?#]*@/g, '://******@');
}
