import { isIPv6 } from 'node:net';
import type { ClassValidator } from '#config';

export const DOMAIN_NAME = /^(?=.{1,253}$)[\w-]{1,63}(\.[\w-]{1,63})*$/;

/** A whole DNS name may have 253 characters, and the name of a service must fit in front of the domain. */
const MAX_DOMAIN_LENGTH = 200;
const NOT_A_DOMAIN = { message: `it must be a domain name of up to ${MAX_DOMAIN_LENGTH} characters` };

/**
 * Node can listen on an address such as `fe80::1%br-lan`, but `@IsIP` refuses a dash in the interface's name.
 */
function isIPv6WithInterface(address: string): boolean {
  return address.includes('%') && isIPv6(address);
}

/** Declares what the values of `DnsSettings` must look like. */
export function dnsRules({ IsIP, Matches, MaxLength, ValidateIf }: ClassValidator): new () => object {
  class DnsRules {
    @ValidateIf((_settings, address?: string) => address !== undefined && !isIPv6WithInterface(address))
    @IsIP(undefined, { message: 'it must be an IP address' })
    address?: string;

    @Matches(DOMAIN_NAME, NOT_A_DOMAIN)
    @MaxLength(MAX_DOMAIN_LENGTH, NOT_A_DOMAIN)
    domain?: string;
  }
  return DnsRules;
}
