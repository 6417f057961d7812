import { Injectable } from '@nestjs/common';
import { Configuration } from '#config';
import { Job } from '../jobs/job.js';
import { RegistryCore } from '../registry/registry-core.js';
import { CACHE_KEYS, CacheSettings } from './cache-settings.js';
import { DocumentCache } from './document-cache.js';

/** The list documents of this node's own registry. */
@Injectable()
export class ResponseCache extends DocumentCache {
  constructor({ clock, table, registry }: RegistryCore, configuration: Configuration) {
    super(clock, configuration.bind(CacheSettings), ({ app, id }) => {
      const entry = table.get(app, id);
      return entry && registry.lastRenewedAt(entry);
    });
    for (const { listed } of table.entries()) this.apply(undefined, listed);
    table.changes.subscribe(({ before, after }) => this.apply(before, after));
  }
}

@Injectable()
class CacheJobs {
  constructor(private readonly cache: ResponseCache) {}

  @Job('delta-retention', 1000)
  async retireOldChanges(): Promise<void> {
    await this.cache.tick();
  }
}

export const CACHE_FEATURE = { keys: CACHE_KEYS, providers: [ResponseCache, CacheJobs], controllers: [] };
