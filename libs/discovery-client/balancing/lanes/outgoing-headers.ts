import { hostBaggage } from '#common';
import { BAGGAGE, baggageWithLane, laneEntryOf } from './baggage.js';

/**
 * Makes the `baggage` of an attempt name its lane, or no lane if it is in none. Returns true if the header has been
 * written. It then holds OpenTelemetry's baggage too, and OpenTelemetry must be kept from adding that again.
 */
export function writeLane(headers: Headers | undefined, lane: string | undefined): boolean {
  const own = headers?.get(BAGGAGE);
  const inherited = hostBaggage();
  if (!lane && !laneEntryOf(own) && !laneEntryOf(inherited)) return false;
  const baggage = baggageWithLane(lane, own, inherited);
  if (baggage) headers?.set(BAGGAGE, baggage);
  else headers?.delete(BAGGAGE);
  return true;
}

/**
 * Keeps the connection of an HTTP request out of its client's pool. A process at a breakpoint does not notice that a
 * server has closed an idle connection. Its next request would fail there, and might not be safe to repeat.
 */
export function closeAfterAnswer(headers: Headers): void {
  if (!headers.has('upgrade')) headers.set('connection', 'close');
}
