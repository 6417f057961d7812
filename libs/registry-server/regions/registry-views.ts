import { Injectable } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { Clock } from '#common';
import { encodeApplication, type Instance, type Style } from '#protocol';
import { CacheSettings } from '../cache/cache-settings.js';
import { ResponseCache } from '../cache/response-cache.js';
import type { CachedBody, Documents } from '../cache/document.js';
import { RegistryView } from '../registry/registry-view.js';
import { MergedView } from './merged-view.js';
import type { RegionCopy } from './region-copy.js';
import { RegionSettings } from './region-settings.js';
import { RemoteRegions } from './remote-regions.js';

/**
 * The most combinations of regions for which merged lists are cached. The least recently read one is dropped
 * first.
 */
const MAX_VIEWS = 16;

/**
 * Chooses the lists that a request is answered from: the local registry alone, or with remote regions merged
 * in.
 */
@Injectable()
export class RegistryViews {
  /** Whether a request without a `regions` parameter gets the instances of remote regions too. */
  readonly fallsBack: boolean;
  private readonly regions: readonly RegionCopy[];
  private readonly views = new Map<string, MergedView>();
  private readonly byDefault: Documents;

  constructor(
    private readonly clock: Clock,
    private readonly localInstances: RegistryView,
    private readonly local: ResponseCache,
    private readonly cacheSettings: CacheSettings,
    { copies }: RemoteRegions,
    settings: RegionSettings,
  ) {
    this.regions = copies;
    this.fallsBack = copies.length > 0 && !settings.disableTransparentFallbackToOtherRegion;
    this.byDefault = this.fallsBack ? this.withFallback() : local;
  }

  /**
   * Returns the lists for a request, given the value of its `regions` query parameter, if it has one. Names
   * of regions that are not configured are ignored. Returns `undefined` while a region that the request names
   * has not been fetched yet.
   */
  documents(regions: string | undefined): Documents | undefined {
    if (regions === undefined) return this.byDefault;
    const names = regions.split(',').map((name) => name.trim().toLowerCase());
    const wanted = this.regions.filter(({ name }) => names.includes(name));
    if (wanted.length === 0) return this.local;
    return wanted.every(({ complete }) => complete) ? this.viewOf(wanted) : undefined;
  }

  /**
   * Finds an instance in the remote regions. If `app` is `undefined`, every application is searched for the
   * id.
   */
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

  /**
   * Returns the lists for requests that name no region. As in Eureka, the full list, the delta and VIPs merge
   * all regions, whereas a single application is taken from a remote region only if it has no local instance.
   */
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
    const view =
      this.views.get(key) ?? new MergedView(this.clock, this.localInstances, regions, this.cacheSettings);
    this.views.delete(key);
    this.views.set(key, view);
    for (const [oldest, displaced] of [...this.views].slice(0, -MAX_VIEWS)) {
      this.views.delete(oldest);
      displaced.close();
    }
    return view;
  }
}
