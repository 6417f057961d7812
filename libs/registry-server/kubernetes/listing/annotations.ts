import { isIP, isIPv6 } from 'node:net';
import { excerpt, isInLane } from '#protocol';
import { DOMAIN_NAME } from '../../dns/dns-rules.js';
import type { Service } from '../model/objects.js';
import { ServiceProblem } from './service-problem.js';

export const NAME = 'muster/name';
export const PORT = 'muster/port';
export const ADDRESS = 'muster/address';
const KNOWN = [NAME, PORT, ADDRESS];

const ADDRESS_PARTS = /^(?:(https?):\/\/)?(?:\[([^\]]+)\]|([^:/[\]]+?)\.?)(?::(\d{1,5}))?\/?$/;
const ENDS_IN_NUMBER = /(?:^|\.)\d+$/;
const MAX_PORT = 65_535;

/** The parts of a `muster/address`. An IPv6 address has no brackets. */
export interface Address {
  readonly scheme: 'http' | 'https' | undefined;
  readonly host: string;
  readonly port: number | undefined;
}

/** Returns an annotation's value without the white space around it, which a YAML block leaves there. */
export function annotationOf({ annotations }: Service, key: string): string | undefined {
  return annotations[key]?.trim();
}

/** Throws for an annotation that Muster does not know, since a mistyped one would list the wrong name or address. */
export function checkAnnotations({ annotations }: Service): void {
  const [unknown] = Object.keys(annotations)
    .filter((key) => !KNOWN.includes(key))
    .sort();
  if (unknown === undefined) return;
  throw new ServiceProblem(
    unknown === 'muster/sync'
      ? 'muster/sync is a label, and not an annotation. Remove the annotation.'
      : `The annotation ${excerpt(unknown)} is not known. Correct it to ${NAME}, ${PORT} or ${ADDRESS}, or remove it.`,
  );
}

/**
 * Returns the application's name in upper case. The name is also the VIP address, in which a comma would claim further
 * names, so only the characters of a DNS name are allowed.
 */
export function appOf(service: Service): string {
  const name = annotationOf(service, NAME) ?? service.name;
  if (!DOMAIN_NAME.test(name))
    throw new ServiceProblem(
      `The name "${excerpt(name)}" is not valid. Set ${NAME} to one name of letters, digits, hyphens, underscores ` +
        'and single dots, with at most 63 characters between dots and 253 in all.',
    );
  if (isInLane(name))
    throw new ServiceProblem(
      `The name "${excerpt(name)}" is reserved for a lane. Set ${NAME} to a name without "--lane-".`,
    );
  return name.toUpperCase();
}

/** Returns the address that the Service wants listed in place of its pods, if it has one. */
export function addressOf(service: Service): Address | undefined {
  const text = annotationOf(service, ADDRESS);
  if (text === undefined) return undefined;
  const address = parseAddress(text.toLowerCase());
  if (address) return address;
  // A URL may have a password before an "@", or a token in its query.
  const shown = /[@?]/.test(text) ? '' : ` "${excerpt(text)}"`;
  throw new ServiceProblem(
    `The ${ADDRESS}${shown} is not valid. Write host, host:port, [IPv6 address]:port or http(s)://host[:port], ` +
      'with no path and no login.',
  );
}

function parseAddress(text: string): Address | undefined {
  if (text.includes('%')) return undefined;
  if (isIPv6(text)) return { scheme: undefined, host: text, port: undefined };
  const [, scheme, bracketed, plain = '', digits] = ADDRESS_PARTS.exec(text) ?? [];
  const port = digits === undefined ? undefined : Number(digits);
  const isHost = bracketed ? isIPv6(bracketed) : isIP(plain) > 0 || isHostName(plain);
  if (!isHost || (port !== undefined && (port < 1 || port > MAX_PORT))) return undefined;
  return { scheme: scheme as Address['scheme'], host: bracketed ?? plain, port };
}

/** A name that ends in a number is a mistyped IP address or a lone port. */
function isHostName(text: string): boolean {
  return DOMAIN_NAME.test(text) && !ENDS_IN_NUMBER.test(text);
}
