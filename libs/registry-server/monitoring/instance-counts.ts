import { Injectable } from '@nestjs/common';
import { StatusCounts } from '#protocol';
import type { Change } from '../registry/change-log.js';
import { RegistryView } from '../registry/registry-view.js';

/**
 * Counts the instances of each application by status, and the instances whose `overriddenStatus` is not
 * `UNKNOWN`. The counts are updated at each change, so that reading them needs no pass over the registry.
 */
@Injectable()
export class InstanceCounts {
  private readonly byApplication = new Map<string, StatusCounts>();
  private overridden = 0;

  constructor(private readonly view: RegistryView) {
    view.changes.subscribe((change) => this.follow(change));
  }

  get applications(): ReadonlyMap<string, StatusCounts> {
    return this.byApplication;
  }

  get overrides(): number {
    return this.overridden;
  }

  private follow({ record: { app }, before, after }: Change): void {
    if (before && before.overriddenStatus !== 'UNKNOWN') this.overridden--;
    if (after && after.overriddenStatus !== 'UNKNOWN') this.overridden++;
    if (before?.status === after?.status) return;
    let counts = this.byApplication.get(app);
    if (!counts) {
      counts = new StatusCounts();
      this.byApplication.set(app, counts);
    }
    counts.move(before?.status, after?.status);
    if (!after && !this.view.applications.has(app)) this.byApplication.delete(app);
  }
}
