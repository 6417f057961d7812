import { hostname, networkInterfaces } from 'node:os';
import type { Configuration } from '#config';
import {
  ClientSettings,
  configuredUrls,
  describeInstance,
  type Listener,
  ServiceUrl,
  ServiceUrls,
} from '#eureka-client';
import type { Clock } from '#common';
import { ListenerSettings } from '../../settings/http-settings.js';
import { PeerSettings } from './peer-settings.js';

/**
 * Returns true if the settings name any registry node, by URL or through DNS. The Eureka client's default URL does not
 * count, so a node without such settings runs alone.
 */
export function namesNodes({ serviceUrl, useDnsForFetchingServiceUrls }: ClientSettings): boolean {
  return useDnsForFetchingServiceUrls || Object.values(serviceUrl).some((urls) => urls.trim() !== '');
}

/**
 * Returns true if the settings name a registry node other than this one, as far as that can be told before the server
 * is listening.
 */
export function namesOtherNodes(configuration: Configuration, standalone: boolean): boolean {
  const client = configuration.bind(ClientSettings);
  if (client.useDnsForFetchingServiceUrls || !namesNodes(client)) return client.useDnsForFetchingServiceUrls;
  const myUrl = myUrlOf(configuration);
  const own = describeInstance(configuration).instance;
  // When the registry is embedded in another app, that app chooses the port, so the port in the instance's description
  // is the best guess.
  const ownPort = standalone ? configuration.bind(ListenerSettings).port : own.port;
  return configuredUrls(client).some(({ url: { href } }) => {
    const url = new URL(href);
    const port = portOf(url);
    const isOwnHost =
      [own.hostName.toLowerCase(), own.ipAddr].includes(url.hostname) || leadsTo({ port }, url);
    const isOwnPort = [ownPort || port, own.port, own.securePortEnabled && own.securePort].includes(port);
    return href !== myUrl && !(isOwnHost && isOwnPort);
  });
}

/**
 * Lists the peers' URLs: the configured service URLs, without those that obviously lead to this node. Any other URL of
 * this node is recognised when it is first called, by the node id in the reply.
 */
export class PeerUrls {
  private readonly urls: ServiceUrls;
  private readonly myUrl: string | undefined;

  /** Throws if the settings hold a URL that is not usable. */
  constructor(configuration: Configuration, clock: Clock) {
    this.urls = new ServiceUrls(configuration, clock);
    this.myUrl = myUrlOf(configuration);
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

function myUrlOf(configuration: Configuration): string | undefined {
  const { myUrl } = configuration.bind(PeerSettings);
  try {
    return myUrl && ServiceUrl.parse(myUrl).href;
  } catch {
    throw configuration.invalid('eureka.server.my-url', 'it must be a URL like http://host:8761/eureka/');
  }
}

function portOf(url: URL): number {
  return Number(url.port || (url.protocol === 'https:' ? 443 : 80));
}

function leadsTo({ port, address = '::' }: Listener, url: URL): boolean {
  if (portOf(url) !== port) return false;
  const host = url.hostname.replace(/^\[|\]$/g, '');
  if (host === address) return true;
  if (address === '127.0.0.1' || address === '::1') return host === 'localhost';
  if (address !== '::' && address !== '0.0.0.0') return false;
  const own = Object.values(networkInterfaces()).flatMap((list = []) => list.map((one) => one.address));
  return ['localhost', hostname().toLowerCase(), ...own].includes(host) || /^127(\.\d+){3}$/.test(host);
}
