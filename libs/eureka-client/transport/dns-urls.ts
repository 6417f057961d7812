import { Resolver } from 'node:dns/promises';
import { printable } from '#protocol';
import { type Clock, messageOf } from '#common';
import type { ClientSettings } from '../settings/client-settings.js';
import { RegistryError } from './registry-error.js';
import { ServiceUrl } from './service-url.js';
import type { ZonedUrl } from './zones.js';

const MAX_NAMES_PER_RECORD = 100;

/**
 * Finds the registry's nodes in DNS, as Eureka's Java client does. The TXT record `txt.<region>.<domain>` lists a DNS
 * name for each zone, and the TXT record `txt.<that name>` lists the hosts in the zone.
 */
export class DnsUrls {
  private readonly resolver = new Resolver({ timeout: 2000, tries: 2 });
  private known: ZonedUrl[] = [];
  private freshUntil = -Infinity;
  private pendingLookup: Promise<ZonedUrl[]> | undefined;

  constructor(
    private readonly settings: ClientSettings,
    servers: readonly string[],
    private readonly clock: Clock,
  ) {
    if (!settings.eurekaServerDNSName)
      throw new Error(
        'eureka.client.use-dns-for-fetching-service-urls is true, so set eureka.client.eureka-server-d-n-s-name.',
      );
    try {
      if (servers.length > 0) this.resolver.setServers(servers);
    } catch (cause) {
      throw new Error(`muster.client.dns-servers must list IP addresses: ${messageOf(cause)}`, { cause });
    }
  }

  /**
   * Returns the nodes, and asks DNS again once `eurekaServiceUrlPollIntervalSeconds` has passed. If DNS fails, the
   * previous list is kept. It throws only if no lookup has succeeded yet.
   */
  async list(): Promise<ZonedUrl[]> {
    if (this.clock.monotonicMs() < this.freshUntil) return this.known;
    this.pendingLookup ??= this.lookUp().finally(() => {
      this.pendingLookup = undefined;
    });
    try {
      this.known = await this.pendingLookup;
    } catch (error) {
      if (this.known.length === 0) throw error;
    }
    this.freshUntil = this.clock.monotonicMs() + this.settings.eurekaServiceUrlPollIntervalSeconds * 1000;
    return this.known;
  }

  close(): void {
    this.resolver.cancel();
  }

  private async lookUp(): Promise<ZonedUrl[]> {
    const { region, eurekaServerDNSName } = this.settings;
    const zones = await this.namesAt(`txt.${region}.${eurekaServerDNSName}`);
    const results = await Promise.allSettled(zones.map((name) => this.urlsOf(name)));
    const urls = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
    if (urls.length === 0) throw (results[0] as PromiseRejectedResult).reason;
    return urls;
  }

  private async urlsOf(zoneName: string): Promise<ZonedUrl[]> {
    const { eurekaServerPort, eurekaServerURLContext } = this.settings;
    const path = eurekaServerURLContext.replace(/^\//, '');
    return (await this.namesAt(`txt.${zoneName}`)).map((host) => ({
      zone: zoneName.replace(/\..*/, ''),
      url: ServiceUrl.parse(`http://${host}:${eurekaServerPort}/${path}`),
    }));
  }

  /** Returns the names in a TXT record. Throws if the record is missing or lists none. */
  private async namesAt(record: string): Promise<string[]> {
    try {
      const texts = (await this.resolver.resolveTxt(record)).map((chunks) => chunks.join(''));
      const names = texts.flatMap((text) => text.split(/[\s"]+/)).filter((name) => /^[\w.-]+$/.test(name));
      if (names.length === 0) throw new Error('it lists no names');
      return names.slice(0, MAX_NAMES_PER_RECORD);
    } catch (cause) {
      throw new RegistryError(
        'unreachable',
        `the TXT record ${record} cannot be used (${printable(messageOf(cause))}): check eureka.client.region and eureka-server-d-n-s-name`,
        { cause },
      );
    }
  }
}
