import { isHeldBySplit, shareOf } from '#protocol';
import type { Source } from '../registry/change-log.js';
import type { Entry } from '../registry/entry.js';
import type { RegistryView } from '../registry/registry-view.js';
import { ALWAYS_JUST_DEAD } from '../registry/self-preservation.js';
import { isSuspected } from '../registry/status-rules.js';

/**
 * The share of `muster.watch.crash-grace` within which an instance must send a heartbeat after a caller has
 * reported it as failing. It is less than the whole, because the caller has already waited for the instance
 * before reporting it.
 */
export const ANSWER_SHARE = 5 / 6;

export const DETECTOR: Source = { origin: 'local', actor: 'crash detection' };

/**
 * Yields the other instances that could take this instance's calls. Callers find instances by virtual address
 * (VIP), so an instance of the same application with another VIP does not count.
 */
function* siblingsOf(view: RegistryView, entry: Entry): Generator<Entry> {
  const { app, vipAddress } = entry.listed;
  for (const other of view.applications.get(app)?.values() ?? [])
    if (other !== entry && other.listed.vipAddress === vipAddress) yield other;
}

export function hasUpSibling(view: RegistryView, entry: Entry): boolean {
  for (const { listed } of siblingsOf(view, entry)) if (listed.status === 'UP') return true;
  return false;
}

/**
 * Whether enough of the service would remain if this instance were listed as `DOWN`. At least one other
 * instance must be `UP`. The instances that are suspected of having crashed, this one included, may number at
 * most `ALWAYS_JUST_DEAD` or as many as remain `UP`, whichever is more. Bridged instances can take the calls, but
 * do not raise that number, because they stay `UP` through a fault that silences all the others.
 *
 * An instance in no group of a split counts as `UP` here, since it would take over. It does not count in
 * `hasUpSibling`, because a broken stream alone is too weak a reason to move all calls to another version.
 */
export function leavesEnough(view: RegistryView, entry: Entry): boolean {
  let up = 0;
  let bridgedUp = 0;
  // The count starts with the instance that is about to be suspected.
  let suspected = 1;
  for (const { listed, record, group } of siblingsOf(view, entry)) {
    const isUp = listed.status === 'UP' || (isHeldBySplit(listed) && !shareOf(listed));
    if (isUp && group.isBridged) bridgedUp++;
    else if (isUp) up++;
    else if (isSuspected(record)) suspected++;
  }
  return up + bridgedUp > 0 && suspected <= Math.max(ALWAYS_JUST_DEAD, up);
}

/**
 * Whether the service has no other instance that is `UP`, and has another that is suspected of having
 * crashed. This happens when two nodes each suspect one of a service's last two instances before either
 * learns of the other's suspicion.
 */
export function isOneOfTheLast(view: RegistryView, entry: Entry): boolean {
  return !hasUpSibling(view, entry) && [...siblingsOf(view, entry)].some(({ record }) => isSuspected(record));
}
