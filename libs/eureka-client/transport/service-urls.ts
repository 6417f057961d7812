import type { Configuration } from '#config';
import { ClientSettings } from '../settings/client-settings.js';
import { AccessSettings } from '../settings/transport-settings.js';
import type { Clock, Random } from '#common';
import { DnsUrls } from './dns-urls.js';
import type { ServiceUrl } from './service-url.js';
import { configuredUrls, sameName, zonesOf, type ZonedUrl } from './zones.js';

/** The registry's nodes, from the settings or from DNS. */
export class ServiceUrls {
  /** The zone whose nodes come first. By default the first one listed for the region. */
  ownZone: string | undefined;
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

  /** Never empty. Own zone first; otherwise shuffled anew each time, so that a fleet spreads over the nodes. */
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
