import { Injectable } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { Clock } from '#common';
import { lastRenewedAt } from '../registry/entry.js';
import { RegistryView } from '../registry/registry-view.js';
import { CacheSettings } from './cache-settings.js';
import { DocumentCache } from './document-cache.js';
import type { RenewalLookup } from './list-writer.js';

/** Caches the encoded answers to list requests for this node's own registry, without any remote region. */
@Injectable()
export class ResponseCache extends DocumentCache {
  constructor(clock: Clock, view: RegistryView, settings: CacheSettings) {
    const renewalLookup: RenewalLookup = ({ app, id }) => {
      const entry = view.get(app, id);
      return entry && lastRenewedAt(entry);
    };
    super(clock, settings, renewalLookup, undefined, view.maxBytes);
    for (const { listed } of view.entries()) this.apply(undefined, listed);
    view.changes.subscribe(({ before, after }) => this.apply(before, after));
  }

  @Interval('muster:delta-retention', 1000)
  async retireOldChanges(): Promise<void> {
    await this.tick();
  }
}
