import type { Configuration } from '#config';
import { ClientSettings } from '../settings/client-settings.js';
import { AccessSettings } from '../settings/transport-settings.js';
import type { Clock, Random } from '#common';
import { DnsUrls } from './dns-urls.js';
import type { ServiceUrl } from './service-url.js';
import { configuredUrls, sameName, zonesOf, type ZonedUrl } from './zones.js';

/** Lists the URLs of the registry's nodes, which come from the settings or from DNS. */
export class ServiceUrls {
  /** The zone whose nodes are asked first. At first it is the first of the region's `availability-zones`. */
  private ownZone: string | undefined;
  private readonly source: ZonedUrl[] | DnsUrls;
  private readonly prefersOwnZone: boolean;

  /** Throws if the settings name no usable URL. */
  constructor(
    configuration: Configuration,
    clock: Clock,
    private readonly random: Random = Math.random,
  ) {
    const settings = configuration.bind(ClientSettings);
    this.ownZone = zonesOf(settings)[0];
    this.prefersOwnZone = settings.preferSameZoneEureka;
    this.source = settings.useDnsForFetchingServiceUrls
      ? new DnsUrls(settings, configuration.bind(AccessSettings).dnsServers, clock)
      : configuredUrls(settings);
  }

  /**
   * Takes the instance's own zone into account once it is known. The zone in its data centre info beats the one from
   * the settings, and the zone in its metadata counts only if there is no other.
   */
  learnOwnZone(zones: { readonly dataCenter?: string; readonly metadata?: string }): void {
    this.ownZone = zones.dataCenter ?? this.ownZone ?? zones.metadata;
  }

  /**
   * Returns at least one URL. The nodes in the client's own zone come first, unless `prefer-same-zone-eureka` is
   * false. Apart from that the order is shuffled on each call, so that many clients spread over the nodes.
   */
  async list(): Promise<ServiceUrl[]> {
    const urls = this.source instanceof DnsUrls ? await this.source.list() : this.source;
    const isNear = (zone: string): boolean => this.prefersOwnZone && sameName(zone, this.ownZone ?? '');
    return urls
      .map(({ zone, url }) => ({ url, rank: this.random() + (isNear(zone) ? 0 : 1) }))
      .sort((a, b) => a.rank - b.rank)
      .map(({ url }) => url);
  }

  close(): void {
    if (this.source instanceof DnsUrls) this.source.close();
  }
}
