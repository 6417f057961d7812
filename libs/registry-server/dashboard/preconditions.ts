import { Injectable } from '@nestjs/common';
import { excerpt, isHeldBySplit, printable, splitText } from '#protocol';
import { HttpError } from '../http/reply.js';
import { RegistryView } from '../registry/registry-view.js';
import { SplitTable } from '../registry/split-table.js';
import { type Change, falloutOf } from './fallout.js';
import { masked } from './metadata-views.js';
import type { Fallout } from './views.js';

const FALLOUT_TEXTS: Readonly<Record<Fallout, string>> = {
  emptied: 'with no instance that is up, and calls would fail',
  ungrouped: 'with no instance in a group above 0 %, and those in no group would take all calls',
};

/**
 * Compares what an operator saw in the dashboard with the registry as it is now. Each method throws a 412 error that
 * describes the present state if they differ. The caller must make its change without a pause after the check.
 */
@Injectable()
export class Preconditions {
  constructor(
    private readonly view: RegistryView,
    private readonly splits: SplitTable,
  ) {}

  /** `setAt` is the time at which the split that was shown had been set, or `undefined` if none was shown. */
  requireSplit(app: string, setAt: number | undefined): void {
    const { split, at, author = 'Somebody' } = this.splits.get(app) ?? {};
    if ((split && at) === setAt) return;
    const deed = split ? `set the split to ${splitText(split)}` : 'cleared the split';
    refuse(`${author} has ${deed} in the meantime`);
  }

  /** A page that showed any held instances has given the warning, so their exact number does not matter. */
  requireWarnedOfHeld(app: string, shown: number): void {
    if (shown > 0) return;
    for (const { listed } of this.view.applications.get(app)?.values() ?? [])
      if (isHeldBySplit(listed)) refuse('The split has begun to hold instances out in the meantime');
  }

  /** `shown` is the value as the page had it, so a secret in it is masked. It is `undefined` if there was no entry. */
  requireEntry(key: string, present: string | undefined, shown: string | undefined): void {
    const visible = present === undefined ? undefined : masked([key, present])[1];
    if (visible === shown) return;
    const deed = visible === undefined ? 'removed' : `set to "${excerpt(visible)}"`;
    refuse(`The metadata ${excerpt(key)} has been ${deed} in the meantime`);
  }

  /** Refuses a change that would do harm of which the operator was not warned. A header names that harm. */
  requireWarned(app: string, change: Change, warned: Fallout | undefined): void {
    // A long list is sent in parts, so on the way to having no instance an application may pass through the other state.
    if (warned === 'emptied') return;
    const fallout = falloutOf(app, this.view.applications.get(app), this.splits.get(app)?.split, change);
    if (fallout && fallout !== warned)
      refuse(`This would leave ${app} ${FALLOUT_TEXTS[fallout]}`, { 'x-muster-fallout': fallout });
  }
}

function refuse(reason: string, headers?: Record<string, string>): never {
  throw new HttpError(412, printable(reason), headers);
}
