import { RPC_PORT_KEYS } from '#eureka-client';
import { excerpt, type Metadata } from '#protocol';
import type { Port, Service } from '../model/objects.js';
import { annotationOf, PORT } from './annotations.js';
import { ServiceProblem } from './service-problem.js';

export const HTTP_PORT = 80;
export const HTTPS_PORT = 443;

/** At most this many of a Service's ports appear as `port.<name>`, so that the metadata has room for the labels. */
const MAX_NAMED_PORTS = 100;

/** The metadata keys in which Muster's client and Spring look for a port, by the kind of port. */
const KEYS_BY_KIND = {
  grpc: RPC_PORT_KEYS.grpc[0],
  tcp: RPC_PORT_KEYS.tcp[0],
  management: 'management.port',
} as const;

/** How a Service's ports are listed. */
export interface PortChoice {
  /** The Service's port that becomes the instances' own. */
  readonly main: Port;
  readonly isSecure: boolean;
  /** Each metadata key that holds a port, with the name of that port. */
  readonly keys: readonly (readonly [key: string, portName: string])[];
}

export function choosePorts(service: Service): PortChoice {
  const ports = tcpPorts(service.ports);
  const main = mainPortOf(service, ports);
  const keys = ports
    .filter(({ name }) => name !== '')
    .slice(0, MAX_NAMED_PORTS)
    .map(({ name }): [string, string] => [`port.${name}`, name]);
  for (const [kind, key] of Object.entries(KEYS_BY_KIND)) {
    const port =
      ports.find(({ name }) => name === kind) ?? [main, ...ports].find((other) => isOfKind(other, kind));
    if (port) keys.push([key, port.name]);
  }
  return { main, isSecure: isSecure(main), keys };
}

export function tcpPorts(ports: readonly Port[]): Port[] {
  return ports.filter(({ protocol, port }) => protocol === 'TCP' && port > 0);
}

/** Returns the metadata for these ports, which are the TCP ports of the Service itself or of one of its slices. */
export function portMetadata({ keys }: PortChoice, ports: readonly Port[]): Metadata {
  const numbers = new Map(ports.map(({ name, port }) => [name, String(port)]));
  return Object.fromEntries(
    keys.flatMap(([key, name]) => (numbers.has(name) ? [[key, numbers.get(name)!]] : [])),
  );
}

function mainPortOf(service: Service, ports: readonly Port[]): Port {
  const [first] = ports;
  if (!first)
    throw new ServiceProblem('The Service has no TCP port. Add the port that callers use to spec.ports.');
  const named = (wanted: string): Port | undefined => ports.find(({ name }) => name === wanted);
  const wanted = annotationOf(service, PORT);
  const ofKind = (kind: string): Port | undefined => ports.find((port) => isOfKind(port, kind));
  if (wanted === undefined)
    return named('http') ?? named('https') ?? ofKind('http') ?? ofKind('https') ?? first;
  const port = wanted && (ports.find((other) => String(other.port) === wanted) ?? named(wanted));
  if (port) return port;
  const choices = ports.map(({ name, port }) => (name ? `${name} (${port})` : port)).join(', ');
  throw new ServiceProblem(
    `The ${PORT} "${excerpt(wanted)}" is not a TCP port of the Service. Set it to the name or number of one of ` +
      `these: ${excerpt(choices)}.`,
  );
}

/** The port's `appProtocol` says the most, then its name, and its number the least. */
function isSecure(port: Port): boolean {
  if (port.appProtocol?.toLowerCase() === 'http') return false;
  return isOfKind(port, 'https') || (port.port === HTTPS_PORT && !isOfKind(port, 'http'));
}

/**
 * Follows the custom of naming a port after its protocol, as in `grpc` or `grpc-admin`. gRPC-Web is another protocol,
 * which a gRPC client cannot call.
 */
function isOfKind({ name, appProtocol }: Port, kind: string): boolean {
  if (appProtocol?.toLowerCase() === kind) return true;
  return `${name}-`.startsWith(`${kind}-`) && !`${name}-`.startsWith('grpc-web-');
}
