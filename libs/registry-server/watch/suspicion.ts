import type { Source } from '../registry/change-log.js';
import type { Entry } from '../registry/entry.js';
import type { InstanceTable } from '../registry/instance-table.js';
import { ALWAYS_JUST_DEAD } from '../registry/self-preservation.js';
import { isSuspected } from '../registry/status-rules.js';

/** The share of `crash-grace` that a reported instance has to answer in. Its caller has waited for the rest. */
export const ANSWER_SHARE = 5 / 6;

export const DETECTOR: Source = { origin: 'local', actor: 'crash detection' };

/** Callers find instances by VIP, so one of the same application under another VIP is no sibling. */
function* siblingsOf(table: InstanceTable, entry: Entry): Generator<Entry> {
  const { app, vipAddress } = entry.listed;
  for (const other of table.applications.get(app)?.values() ?? [])
    if (other !== entry && other.listed.vipAddress === vipAddress) yield other;
}

export function hasUpSibling(table: InstanceTable, entry: Entry): boolean {
  for (const { listed } of siblingsOf(table, entry)) if (listed.status === 'UP') return true;
  return false;
}

/** Whether the service would keep an instance, and half of them unless only a few are suspected. */
export function leavesEnough(table: InstanceTable, entry: Entry): boolean {
  let [up, suspected] = [0, 1];
  for (const { listed, record } of siblingsOf(table, entry)) {
    if (listed.status === 'UP') up++;
    else if (isSuspected(record)) suspected++;
  }
  return up > 0 && suspected <= Math.max(ALWAYS_JUST_DEAD, up);
}

/** Two nodes can each suspect one of a service's last two instances before they hear of the other. */
export function isOneOfTheLast(table: InstanceTable, entry: Entry): boolean {
  return (
    !hasUpSibling(table, entry) && [...siblingsOf(table, entry)].some(({ record }) => isSuspected(record))
  );
}
