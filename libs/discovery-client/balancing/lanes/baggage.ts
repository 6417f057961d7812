// Reads and writes the lane in W3C's `baggage` header, which is a list such as `user=7,muster.lane=alice;property`.
import { LANE_KEY, laneName } from '#protocol';

export const BAGGAGE = 'baggage';

/** Returns the lane that a `baggage` header names. A missing or invalid name counts as none. */
export function laneInBaggage(header: unknown): string | undefined {
  if (typeof header !== 'string' || !header.includes(LANE_KEY)) return undefined;
  const entry = header.split(',').findLast((each) => keyOf(each) === LANE_KEY);
  return laneName(
    entry
      ?.slice(entry.indexOf('=') + 1)
      .split(';')[0]!
      .trim(),
  );
}

/**
 * Returns one `baggage` header with the lane, the entries of `own`, and the entries of `inherited` whose key is not in
 * `own`. The lane comes first, because a receiver may drop the last entries of a long header.
 */
export function baggageWithLane(lane: string, own: string | null, inherited: string | undefined): string {
  const kept = entriesOf(own);
  const keys = new Set(kept.map(keyOf));
  const added = entriesOf(inherited).filter((entry) => !keys.has(keyOf(entry)));
  return [`${LANE_KEY}=${lane}`, ...kept, ...added].join(',');
}

/** Returns the header's entries apart from the lane. */
function entriesOf(header: string | null | undefined): string[] {
  const entries = header?.split(',').map((entry) => entry.trim()) ?? [];
  return entries.filter((entry) => entry !== '' && keyOf(entry) !== LANE_KEY);
}

function keyOf(entry: string): string | undefined {
  const equals = entry.indexOf('=');
  return equals < 0 ? undefined : entry.slice(0, equals).trim();
}
