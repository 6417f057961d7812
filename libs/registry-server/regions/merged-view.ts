import type { Clock } from '#common';
import type { Instance } from '#protocol';
import type { CacheSettings } from '../cache/cache-settings.js';
import { DocumentCache } from '../cache/document-cache.js';
import type { RegistryView } from '../registry/registry-view.js';
import type { RegionCopy } from './region-copy.js';

/**
 * Caches the list documents for the local registry with some remote regions merged in. The full list, the
 * delta and the hash all come from this one merged set of instances, so they always agree. If several sources
 * have an instance with the same application and id, the local one is shown, or else that of the first region
 * that has it.
 */
export class MergedView extends DocumentCache {
  private readonly subscriptions: (() => void)[];

  constructor(
    clock: Clock,
    private readonly local: RegistryView,
    private readonly regions: readonly RegionCopy[],
    settings: CacheSettings,
  ) {
    super(clock, settings, ({ app, id }) => local.find(app, id)?.lastRenewedAt, undefined, local.maxBytes);
    for (const { listed } of local.entries()) this.follow(undefined, listed);
    for (const region of regions) for (const instance of region.held()) this.follow(undefined, instance);
    this.subscriptions = [
      local.changes.subscribe(({ before, after }) => this.follow(before, after)),
      ...regions.map(({ changes }) => changes.subscribe((before, after) => this.follow(before, after))),
    ];
  }

  close(): void {
    for (const unsubscribe of this.subscriptions) unsubscribe();
  }

  private follow(before: Instance | undefined, after: Instance | undefined): void {
    const subject = after ?? before;
    const shown = subject && this.winner(subject);
    if (subject && (!after || after === shown)) this.apply(before, shown);
  }

  private winner({ app, id }: Instance): Instance | undefined {
    const local = this.local.get(app, id)?.listed;
    return local ?? this.regions.find((region) => region.allows(app) && region.get(app, id))?.get(app, id);
  }
}
