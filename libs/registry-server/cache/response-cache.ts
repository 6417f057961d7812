import { Injectable } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { RegistryCore } from '../registry/registry-core.js';
import { CacheSettings } from './cache-settings.js';
import { DocumentCache } from './document-cache.js';
import type { RenewalLookup } from './list-writer.js';

/** Caches the encoded answers to list requests for this node's own registry, without any remote region. */
@Injectable()
export class ResponseCache extends DocumentCache {
  constructor({ clock, table, registry }: RegistryCore, settings: CacheSettings) {
    const lastRenewedAt: RenewalLookup = ({ app, id }) => {
      const entry = table.get(app, id);
      return entry && registry.lastRenewedAt(entry);
    };
    super(clock, settings, lastRenewedAt, undefined, table.maxBytes);
    for (const { listed } of table.entries()) this.apply(undefined, listed);
    table.changes.subscribe(({ before, after }) => this.apply(before, after));
  }

  @Interval('muster:delta-retention', 1000)
  async retireOldChanges(): Promise<void> {
    await this.tick();
  }
}
