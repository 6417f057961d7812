import { Injectable } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { encodeApplication, type Instance, type Style } from '#protocol';
import { CacheSettings } from '../cache/cache-settings.js';
import { ResponseCache } from '../cache/response-cache.js';
import type { CachedBody, Documents } from '../cache/document.js';
import { RegistryCore } from '../registry/registry-core.js';
import { MergedView } from './merged-view.js';
import type { RegionCopy } from './region-copy.js';
import { RegionSettings } from './region-settings.js';
import { RemoteRegions } from './remote-regions.js';

/** Combinations of regions that are kept. One more displaces the one that was read longest ago. */
const MAX_VIEWS = 16;

/** What a reader is shown: the local registry, alone or with remote regions merged in. */
@Injectable()
export class RegistryViews {
  /** Whether a reader that names no region sees remote instances too. */
  readonly fallsBack: boolean;
  private readonly regions: readonly RegionCopy[];
  private readonly views = new Map<string, MergedView>();
  private readonly byDefault: Documents;

  constructor(
    private readonly core: RegistryCore,
    private readonly local: ResponseCache,
    private readonly cacheSettings: CacheSettings,
    { copies }: RemoteRegions,
    settings: RegionSettings,
  ) {
    this.regions = copies;
    this.fallsBack = copies.length > 0 && !settings.disableTransparentFallbackToOtherRegion;
    this.byDefault = this.fallsBack ? this.withFallback() : local;
  }

  /** For the text of `?regions=`, or its absence. `undefined` while a named region has yet to be fetched. */
  documents(regions: string | undefined): Documents | undefined {
    if (regions === undefined) return this.byDefault;
    const names = regions.split(',').map((name) => name.trim().toLowerCase());
    const wanted = this.regions.filter(({ name }) => names.includes(name));
    if (wanted.length === 0) return this.local;
    return wanted.every(({ complete }) => complete) ? this.viewOf(wanted) : undefined;
  }

  /** An instance of a remote region. With no `app`, in any application. */
  findRemote(app: string | undefined, id: string): Instance | undefined {
    return this.regions
      .flatMap((region) =>
        (app === undefined ? region.applications() : [app]).map((name) => region.get(name, id)),
      )
      .find(Boolean);
  }

  @Interval('muster:region-delta-retention', 1000)
  async retire(): Promise<void> {
    for (const view of this.views.values()) await view.tick();
  }

  /** As in Eureka, lists merge every region, while one application comes from a region only if it is not here. */
  private withFallback(): Documents {
    return {
      all: (style, gzip) => this.viewOf(this.regions).all(style, gzip),
      delta: (style, gzip) => this.viewOf(this.regions).delta(style, gzip),
      vip: (name, secure, style) => this.viewOf(this.regions).vip(name, secure, style),
      application: (name, style) =>
        this.local.application(name, style) ?? this.remoteApplication(name, style),
    };
  }

  private remoteApplication(name: string, style: Style): CachedBody | undefined {
    const instances = this.regions.map((region) => region.instancesOf(name)).find(({ length }) => length > 0);
    const body = instances && Buffer.from(encodeApplication({ name, instances }, style));
    return body && { chunks: [body], length: body.length, gzip: false };
  }

  private viewOf(regions: readonly RegionCopy[]): MergedView {
    const key = regions.map(({ name }) => name).join(',');
    const view = this.views.get(key) ?? new MergedView(this.core, regions, this.cacheSettings);
    this.views.delete(key);
    this.views.set(key, view);
    for (const [oldest, displaced] of [...this.views].slice(0, -MAX_VIEWS)) {
      this.views.delete(oldest);
      displaced.close();
    }
    return view;
  }
}
