// Reads and writes the lane in W3C's `baggage` header, which is a list such as `user=7,muster.lane=alice;property`.
import { unescape } from 'node:querystring';
import { LANE_KEY, laneName } from '#protocol';

export const BAGGAGE = 'baggage';

/** W3C's grammar allows 180 entries, and a receiver need not pass on more than 8192 bytes. */
const MAX_ENTRIES = 180;
const MAX_BYTES = 8192;

/** Returns the lane that a `baggage` header names. A missing or invalid name counts as none. */
export function laneInBaggage(header: unknown): string | undefined {
  const entry = laneEntryOf(header);
  const value = entry?.slice(entry.indexOf('=') + 1).split(';')[0];
  // Unlike `decodeURIComponent`, `unescape` does not throw for a stray percent sign.
  return value === undefined ? undefined : laneName(unescape(value.trim()));
}

/** Returns the header's last entry for the lane, whether or not its value is a valid name. */
export function laneEntryOf(header: unknown): string | undefined {
  if (typeof header !== 'string' || !header.includes(LANE_KEY)) return undefined;
  return header.split(',').findLast((each) => keyOf(each) === LANE_KEY);
}

/**
 * Returns one `baggage` header with the lane if there is one, the entries of `own`, and the entries of `inherited` whose
 * key is not in `own`. An entry that would take the header over W3C's limits is left out, so the lane comes first.
 */
export function baggageWithLane(
  lane: string | undefined,
  own: string | null | undefined,
  inherited?: string,
): string {
  const kept = entriesOf(own);
  const keys = new Set(kept.map(keyOf));
  const added = entriesOf(inherited).filter((entry) => !keys.has(keyOf(entry)));
  let header = lane ? `${LANE_KEY}=${lane}` : '';
  let count = lane ? 1 : 0;
  for (const entry of [...kept, ...added]) {
    const longer = count === 0 ? entry : `${header},${entry}`;
    if (count === MAX_ENTRIES || longer.length > MAX_BYTES) continue;
    header = longer;
    count++;
  }
  return header;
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
