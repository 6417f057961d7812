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

/** Whether the settings name any node. The client's default URL is no peer: a node with none stands alone. */
export function namesNodes({ serviceUrl, useDnsForFetchingServiceUrls }: ClientSettings): boolean {
  return useDnsForFetchingServiceUrls || Object.values(serviceUrl).some((urls) => urls.trim() !== '');
}

/** Whether they name a node besides this one, as far as can be told before the port is open. */
export function namesOtherNodes(configuration: Configuration, standalone: boolean): boolean {
  const client = configuration.bind(ClientSettings);
  if (client.useDnsForFetchingServiceUrls || !namesNodes(client)) return client.useDnsForFetchingServiceUrls;
  const myUrl = myUrlOf(configuration);
  const own = describeInstance(configuration).instance;
  // An embedded node's port is its host's to choose.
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

/** The service URLs, less those that plainly lead to this node. Its other aliases show when they are called. */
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
