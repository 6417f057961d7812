import { Injectable } from '@nestjs/common';
import {
  groupName,
  groupOf,
  type GroupSize,
  type Instance,
  printable,
  type Split,
  type SplitReport,
  withoutSplit,
} from '#protocol';
import { HttpError } from '../http/reply.js';
import type { Source } from '../registry/change-log.js';
import { RegistryView } from '../registry/registry-view.js';
import { takesShare } from '../registry/split-rules.js';
import { SplitTable } from '../registry/split-table.js';
import { SplitlessWarnings } from './splitless-warnings.js';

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
    const instances = this.instancesOf(app);
    if (!instances.some((instance) => takesShare(split, instance)))
      throw new HttpError(409, printable(refusalOf(app, split, instances)));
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
    const instances = this.instancesOf(app);
    const sizeOf = (value: string | undefined): GroupSize => {
      const members = instances.filter(({ metadata }) => groupOf(split, metadata)?.value === value);
      return { instances: members.length, up: members.filter(({ status }) => status === 'UP').length };
    };
    const groups = split.groups.map((group) => ({ ...group, ...sizeOf(group.value) }));
    const sizes = { app, key: split.key, groups, others: sizeOf(undefined) };
    return { ...sizes, author, setAt: at, warnings: [...warningsOf(sizes), ...this.splitless.current()] };
  }

  /** Returns the split of every application that has one, sorted by name. */
  reports(): SplitReport[] {
    const apps = [...this.table.values()].map(({ app }) => app);
    return apps.sort().flatMap((app) => this.report(app) ?? []);
  }

  /** Returns the application's instances with the statuses that they would have without a split. */
  private instancesOf(app: string): Instance[] {
    return [...(this.view.applications.get(app)?.values() ?? [])].map(({ listed }) => withoutSplit(listed));
  }
}

function refusalOf(app: string, { key, groups }: Split, instances: readonly Instance[]): string {
  const start = 'The split would leave no instance to call';
  if (instances.length === 0) return `${start}: ${app} has none. Check the name, or start an instance first`;
  const names = groups.filter(({ percent }) => percent > 0).map(({ value }) => groupName(key, value));
  return `${start}: no instance of ${app} with ${names.join(' or ')} is UP`;
}

function warningsOf({ key, groups, others }: Pick<SplitReport, 'key' | 'groups' | 'others'>): string[] {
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
