import { Injectable } from '@nestjs/common';
import { groupName, isHeldBySplit, printable, type Split, type SplitReport } from '#protocol';
import { HttpError } from '../http/reply.js';
import type { Source } from '../registry/change-log.js';
import { RegistryView } from '../registry/registry-view.js';
import { SplitTable } from '../registry/split-table.js';
import { SplitlessWarnings } from './splitless-warnings.js';

type Sizes = Pick<SplitReport, 'app' | 'key' | 'groups' | 'others'>;

/** Sets, clears and describes splits on an operator's behalf. Application names must be in upper case. */
@Injectable()
export class Splits {
  constructor(
    private readonly table: SplitTable,
    private readonly view: RegistryView,
    private readonly splitless: SplitlessWarnings,
  ) {}

  /** Throws an `HttpError` with status 409, and changes nothing, if the split would leave no instance to call. */
  set(app: string, split: Split, source: Source): void {
    const sizes = this.sizesOf(app, split);
    if (!sizes.groups.some(({ percent, up }) => percent > 0 && up > 0))
      throw new HttpError(409, printable(refusalOf(sizes)));
    this.table.write(app, split, source);
  }

  /**
   * Removes the application's split, and returns false if this node knew of none. An application with instances gets a
   * record of the clearing even then, because a node that is out of reach may hold a split.
   */
  clear(app: string, source: Source): boolean {
    const known = this.table.get(app);
    if (known || this.view.applications.has(app)) this.table.write(app, undefined, source);
    return known?.split !== undefined;
  }

  report(app: string): SplitReport | undefined {
    const { split, author, at } = this.table.get(app) ?? {};
    if (!split || at === undefined) return undefined;
    const sizes = this.sizesOf(app, split);
    return { ...sizes, author, setAt: at, warnings: [...warningsOf(sizes), ...this.splitless.current()] };
  }

  /** Returns the split of every application that has one, sorted by name. */
  reports(): SplitReport[] {
    const apps = [...this.table.values()].map(({ app }) => app);
    return apps.sort().flatMap((app) => this.report(app) ?? []);
  }

  private sizesOf(app: string, { key, groups }: Split): Sizes {
    const byValue = new Map(groups.map((group) => [group.value, { ...group, instances: 0, up: 0 }]));
    const others = { instances: 0, up: 0 };
    for (const { listed } of this.view.applications.get(app)?.values() ?? []) {
      const size = byValue.get(listed.metadata[key] ?? '') ?? others;
      size.instances++;
      if (listed.status === 'UP' || isHeldBySplit(listed)) size.up++;
    }
    return { app, key, groups: [...byValue.values()], others };
  }
}

function refusalOf({ app, key, groups, others }: Sizes): string {
  const start = 'The split would leave no instance to call';
  if ([...groups, others].every(({ instances }) => instances === 0))
    return `${start}: ${app} has none. Check the name, or start an instance first`;
  const names = groups.filter(({ percent }) => percent > 0).map(({ value }) => groupName(key, value));
  return `${start}: no instance of ${app} with ${names.join(' or ')} is UP`;
}

function warningsOf({ key, groups, others }: Sizes): string[] {
  const above = groups.filter(({ percent }) => percent > 0);
  if (above.every(({ up }) => up === 0)) {
    const outcome = others.up > 0 ? 'the instances in no group take all calls' : 'nothing takes calls';
    return [`No group above 0 % has an instance that is UP, so ${outcome}.`];
  }
  const warnings = above
    .filter(({ up }) => up === 0)
    .map(
      ({ value }) =>
        `${groupName(key, value)} has no instance that is UP, so the other groups take its share.`,
    );
  if (others.up === 1) warnings.push('1 instance is in no group, and gets no calls.');
  else if (others.up > 1) warnings.push(`${others.up} instances are in no group, and get no calls.`);
  return warnings;
}
