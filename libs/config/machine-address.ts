import { BlockList, isIP } from 'node:net';
import { networkInterfaces, type NetworkInterfaceInfo } from 'node:os';
import { Key } from './binding/key.js';
import { Settings } from './binding/settings.js';

@Settings('spring.cloud.inetutils')
export class NetworkSettings {
  @Key.list('Regular expressions for whole names of interfaces whose addresses are never registered.')
  ignoredInterfaces: string[] = [];

  @Key.list('Prefixes, regular expressions or CIDR blocks, one of which the registered address must match.')
  preferredNetworks: string[] = [];

  @Key.boolean('Whether only private addresses are registered.')
  useOnlySiteLocalInterfaces: boolean = false;

  @Key.text('The address to register when no interface qualifies.')
  defaultIpAddress: string = '127.0.0.1';

  @Key.text('The host name to register when no interface qualifies.')
  defaultHostname: string | undefined = undefined;
}

export type Interfaces = Record<
  string,
  readonly Pick<NetworkInterfaceInfo, 'address' | 'family' | 'internal'>[] | undefined
>;

export interface Address {
  readonly ip: string;
  /** Where the address came from, such as `interface eth0`, for the log. */
  readonly source: string;
  /** True when no network interface qualified, so that `ip` is the configured default address. */
  readonly isFallback?: boolean;
}

/**
 * Matches the names of the bridges and tunnels that containers and virtual machines create. Other machines cannot
 * reach the addresses of those interfaces.
 */
const VIRTUAL =
  /^(docker|br-[0-9a-f]{12}|veth|virbr|vmnet|vboxnet|cni|flannel|cali|cilium|kube-|podman|lx[cd]br|weave|tunl|utun|bridge\d{3}|nodelocaldns|vmware|virtualbox)/i;
const PRIVATE = /^(10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|f[cd][0-9a-f]{2}:)/;
const LINK_LOCAL = /^(169\.254\.|fe80:)/;

/**
 * Chooses the address under which this machine registers, from those that `settings` allow. Real interfaces are
 * preferred to virtual ones, and then IPv4 to IPv6.
 */
export function chooseAddress(
  settings: NetworkSettings,
  interfaces: Interfaces = networkInterfaces(),
): Address {
  const ignored = settings.ignoredInterfaces.map((pattern) => wholeMatch(pattern, 'ignored-interfaces'));
  const preferred = settings.preferredNetworks.map(networkMatcher);
  const [best] = Object.entries(interfaces)
    .filter(([name]) => !ignored.some((pattern) => pattern.test(name)))
    .flatMap(([name, addresses = []]) => addresses.map((address) => ({ name, ...address })))
    .filter(({ address, internal }) => !internal && !LINK_LOCAL.test(address))
    .filter(({ address }) => !settings.useOnlySiteLocalInterfaces || PRIVATE.test(address))
    .filter(({ address }) => preferred.length === 0 || preferred.some((matches) => matches(address)))
    .map((each) => ({ ...each, rank: (VIRTUAL.test(each.name) ? 2 : 0) + (each.family === 'IPv4' ? 0 : 1) }))
    .sort((a, b) => a.rank - b.rank);
  if (best) return { ip: best.address, source: `interface ${best.name}` };
  return {
    ip: settings.defaultIpAddress,
    source: 'spring.cloud.inetutils.default-ip-address, as no interface qualifies',
    isFallback: true,
  };
}

function networkMatcher(network: string): (address: string) => boolean {
  const [, base = '', bits] = /^(.+)\/(\d+)$/.exec(network) ?? [];
  if (!isIP(base)) {
    const pattern = wholeMatch(network, 'preferred-networks');
    return (address) => address.startsWith(network) || pattern.test(address);
  }
  if (Number(bits) > (isIP(base) === 4 ? 32 : 128))
    throw new Error(`spring.cloud.inetutils.preferred-networks: "${network}" has too long a prefix.`);
  const block = new BlockList();
  block.addSubnet(base, Number(bits), familyOf(base));
  return (address) => block.check(address, familyOf(address));
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6';
}

function wholeMatch(pattern: string, key: string): RegExp {
  try {
    return new RegExp(`^(?:${pattern})$`);
  } catch (cause) {
    throw new Error(`spring.cloud.inetutils.${key}: "${pattern}" is not a regular expression.`, { cause });
  }
}
