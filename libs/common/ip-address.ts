import { isIP, SocketAddress } from 'node:net';

/** Returns the one usual spelling of an IP address, or `undefined` if the text is no IP address. */
export function canonicalIp(text: string): string | undefined {
  const address = text.replace(/^\[|\]$|%.*/g, '');
  const family = isIP(address);
  if (family !== 6) return family === 4 ? address : undefined;
  // A dual-stack socket reports the IPv4 address 192.0.2.1 as ::ffff:192.0.2.1.
  return new SocketAddress({ address, family: 'ipv6' }).address.replace(/^::ffff:(?=\d+\.)/, '');
}
