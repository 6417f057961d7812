import { groupOf, type Instance, isInLane, type Split } from '#protocol';
import type { Entry } from '../registry/entry.js';
import { ownStatus } from '../registry/split-rules.js';
import type { Fallout } from './views.js';

export const FALLOUTS: readonly Fallout[] = ['emptied', 'ungrouped'];

/** Returns an instance as it would be after a change, or `undefined` if the change takes it out of service. */
export type Change = (listed: Instance) => Instance | undefined;

/** Returns the harm that a change would do to the calls of an application, unless it is in that state already. */
export function falloutOf(
  app: string,
  entries: ReadonlyMap<string, Readonly<Entry>> | undefined,
  split: Split | undefined,
  change: Change,
): Fallout | undefined {
  const stateAfter = (changed: Change): Fallout | undefined => {
    let state: Fallout = 'emptied';
    for (const { listed } of entries?.values() ?? []) {
      const instance = changed(listed);
      if (!instance || ownStatus(instance) !== 'UP') continue;
      const group = split && groupOf(split, instance.metadata);
      if (!split || group?.percent) return undefined;
      if (!group) state = 'ungrouped';
    }
    return state;
  };
  const after = stateAfter(change);
  // The calls of a lane that has no instance left go to the ordinary instances, so nothing is lost.
  if (after === undefined || (after === 'emptied' && isInLane(app))) return undefined;
  return after === stateAfter((listed) => listed) ? undefined : after;
}

export function takingOut(ids: ReadonlySet<string>): Change {
  return (listed) => (ids.has(listed.id) ? undefined : listed);
}
