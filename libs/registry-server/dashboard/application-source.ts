import { Injectable } from '@nestjs/common';
import type { Steps } from '#common';
import { isHeldBySplit } from '#protocol';
import type { Rights } from '../http/request-context.js';
import { RegistryView } from '../registry/registry-view.js';
import { Splits } from '../splits/splits.js';
import { laneOf } from './instance-views.js';
import { isMasked, rankOfKey, UNGROUPED_KEYS, VERSION_KEYS } from './metadata-views.js';
import type { ApplicationView, KeyView } from './views.js';

// Keys and values beyond these limits are not offered, but an operator can still type them into a split.
const MAX_KEYS = 40;
const MAX_VALUES = 20;
const MAX_CHARS = 256;

const NATURAL_ORDER = new Intl.Collator('en', { numeric: true });

type Groups = Map<string, { value: string; instances: number; up: number }>;

/** Gathers the top of an application's page: the groups that its metadata divides it into, and its split. */
@Injectable()
export class ApplicationSource {
  constructor(
    private readonly view: RegistryView,
    private readonly splits: Splits,
  ) {}

  *describe(name: string, rights: Rights): Steps<ApplicationView> {
    const split = this.splits.report(name);
    const keys = new Map<string, Groups>();
    let instances = 0;
    let held = 0;
    for (const { listed } of this.view.applications.get(name)?.values() ?? []) {
      const isHeld = isHeldBySplit(listed);
      instances++;
      if (isHeld) held++;
      for (const [key, value] of Object.entries(listed.metadata)) {
        const isWanted =
          keys.has(key) || keys.size < MAX_KEYS || VERSION_KEYS.includes(key) || key === split?.key;
        if (isWanted) count(keys, key, value, isHeld || listed.status === 'UP');
      }
      yield;
    }
    const rankOf = ({ key, groups, others }: KeyView): number =>
      rankOfKey(key, split?.key, groups.length + Math.sign(others));
    const views = [...keys].map(([key, groups]) => keyView(key, groups, instances));
    const versionKey = VERSION_KEYS.find((key) => keys.has(key));
    return {
      name,
      lane: laneOf(name),
      instances,
      held,
      keys: views.sort(
        (a, b) => rankOf(a) - rankOf(b) || Number(b.key === versionKey) - Number(a.key === versionKey),
      ),
      versionKey,
      split,
      mayOperate: rights.permits('operate', name),
    };
  }
}

function count(keys: Map<string, Groups>, key: string, value: string, isUp: boolean): void {
  const groups: Groups = keys.get(key) ?? new Map();
  let group = groups.get(value);
  if (!group) {
    if (groups.size >= MAX_VALUES || !isOffered(key, value)) return;
    group = { value, instances: 0, up: 0 };
    keys.set(key, groups.set(value, group));
  }
  group.instances++;
  if (isUp) group.up++;
}

function isOffered(key: string, value: string): boolean {
  if (UNGROUPED_KEYS.includes(key)) return false;
  return value !== '' && Math.max(key.length, value.length) <= MAX_CHARS && !isMasked([key, value]);
}

function keyView(key: string, groups: Groups, instances: number): KeyView {
  const sorted = [...groups.values()].sort((a, b) => NATURAL_ORDER.compare(a.value, b.value));
  return { key, groups: sorted, others: sorted.reduce((rest, group) => rest - group.instances, instances) };
}
