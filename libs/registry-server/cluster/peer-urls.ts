import { hostname, networkInterfaces } from 'node:os';
import type { Configuration } from '#config';
import type { Listener } from '#discovery-client/registration/describe-instance';
import type { ClientSettings } from '#discovery-client/settings/client-settings';
import type { Clock } from '#discovery-client/time/clock';
import { ServiceUrl } from '#discovery-client/transport/service-url';
import { ServiceUrls } from '#discovery-client/transport/service-urls';
import { PeerSettings } from './peer-settings.js';

/** Whether the settings name any node. The client's default URL is no peer: a node with none stands alone. */
export function namesNodes({ serviceUrl, useDnsForFetchingServiceUrls }: ClientSettings): boolean {
  return useDnsForFetchingServiceUrls || Object.values(serviceUrl).some((urls) => urls.trim() !== '');
}

/** The service URLs, less those that plainly lead to this node. Its other aliases show when they are called. */
export class PeerUrls {
  private readonly urls: ServiceUrls;
  private readonly myUrl: string | undefined;

  /** Throws if the settings hold a URL that is not usable. */
  constructor(configuration: Configuration, clock: Clock) {
    this.urls = new ServiceUrls(configuration, clock);
    const { myUrl } = configuration.bind(PeerSettings);
    try {
      this.myUrl = myUrl && ServiceUrl.parse(myUrl).href;
    } catch {
      throw configuration.invalid('eureka.server.my-url', 'it must be a URL like http://host:8761/eureka/');
    }
  }

  async list(listener: Listener | undefined): Promise<ServiceUrl[]> {
    const byHref = new Map((await this.urls.list()).map((url) => [url.href, url]));
    return [...byHref.values()]
      .filter(({ href }) => href !== this.myUrl && !(listener && leadsTo(listener, new URL(href))))
      .sort((a, b) => (a.href < b.href ? -1 : 1));
  }

  close(): void {
    this.urls.close();
  }
}

function leadsTo({ port, address = '::' }: Listener, url: URL): boolean {
  if (Number(url.port || (url.protocol === 'https:' ? 443 : 80)) !== port) return false;
  const host = url.hostname.replace(/^\[|\]$/g, '');
  if (host === address) return true;
  if (address === '127.0.0.1' || address === '::1') return host === 'localhost';
  if (address !== '::' && address !== '0.0.0.0') return false;
  const own = Object.values(networkInterfaces()).flatMap((list = []) => list.map((one) => one.address));
  return ['localhost', hostname().toLowerCase(), ...own].includes(host) || /^127(\.\d+){3}$/.test(host);
}
