// Reduces Kubernetes' objects to the model. Each function is given the object that was kept before, and returns that
// very object if nothing in it has changed.
import { isDeepStrictEqual } from 'node:util';
import { serviceKeyOf } from '../../registry/bridged-id.js';
import { arrayOf, type Json, objectOf, textOf } from '../api/json.js';
import { NAMESPACE_NAME } from '../model/source-settings.js';
import type { Endpoint, EndpointSlice, Labels, Pod, Port, Service } from '../model/objects.js';

/** Fits every name and address that Kubernetes itself gives out. */
const NAME = /^[\w.:-]{1,253}$/;
const ONE_SHORT_LINE = /^[^\p{Cc}\p{Cs}\ufffe\uffff]{1,253}$/u;

/**
 * Returns a text that goes into an instance, or `undefined` if it is unfit for that. Kubernetes accepts any text in
 * some fields of a hand-made slice, and the other nodes would refuse an instance that no client could register.
 */
function fitText(value: unknown, pattern: RegExp = NAME): string | undefined {
  return typeof value === 'string' && pattern.test(value) ? value : undefined;
}

function keep<T>(before: T | undefined, now: T): T {
  return before !== undefined && isDeepStrictEqual(before, now) ? before : now;
}

function labelsOf(value: unknown, prefix: string = ''): Labels {
  const entries = Object.entries(objectOf(value));
  return Object.fromEntries(
    entries.filter(
      (entry): entry is [string, string] => typeof entry[1] === 'string' && entry[0].startsWith(prefix),
    ),
  );
}

/** A slice's port may have no number, which means all ports. It is left out, since nobody could be sent to it. */
function portsOf(value: unknown): Port[] {
  return arrayOf(value).flatMap((item) => {
    const { name, port, protocol, appProtocol } = objectOf(item);
    if (typeof port !== 'number' || !Number.isInteger(port) || port < 1 || port > 65_535) return [];
    // A port needs no name, but one whose name is unfit for a metadata key is left out.
    if (textOf(name) !== fitText(name)) return [];
    return {
      name: textOf(name) ?? '',
      port,
      protocol: textOf(protocol) ?? 'TCP',
      appProtocol: textOf(appProtocol),
    };
  });
}

/** Returns `undefined` for an object that lacks what identifies a Service. */
export function readService(object: Json, before: Service | undefined): Service | undefined {
  const metadata = objectOf(object['metadata']);
  const spec = objectOf(object['spec']);
  const namespace = fitText(metadata['namespace'], NAMESPACE_NAME);
  const name = fitText(metadata['name']);
  const uid = textOf(metadata['uid']);
  if (!namespace || !name || !uid) return undefined;
  const ingresses = arrayOf(objectOf(objectOf(object['status'])['loadBalancer'])['ingress']).map(objectOf);
  return keep(before, {
    key: serviceKeyOf(namespace, uid),
    namespace,
    name,
    createdAt: Date.parse(textOf(metadata['creationTimestamp']) ?? '') || 0,
    labels: labelsOf(metadata['labels']),
    annotations: labelsOf(metadata['annotations'], 'muster/'),
    type: textOf(spec['type']) ?? 'ClusterIP',
    ipFamilies: arrayOf(spec['ipFamilies']).flatMap((family) => textOf(family) ?? []),
    selector: labelsOf(spec['selector']),
    ports: portsOf(spec['ports']),
    loadBalancerAddresses: ingresses.flatMap(({ ip, hostname }) => fitText(ip) ?? fitText(hostname) ?? []),
  });
}

function endpointOf(value: unknown, namespace: unknown): Endpoint | undefined {
  const { addresses, conditions, zone, targetRef } = objectOf(value);
  const address = fitText(arrayOf(addresses)[0]);
  if (address === undefined) return undefined;
  const { ready, serving, terminating } = objectOf(conditions);
  const target = objectOf(targetRef);
  const isOwnPod = target['kind'] === 'Pod' && (textOf(target['namespace']) ?? namespace) === namespace;
  return {
    address,
    ready: ready !== false,
    serving: serving !== false,
    terminating: terminating === true,
    zone: fitText(zone, ONE_SHORT_LINE),
    podName: isOwnPod ? fitText(target['name']) : undefined,
    podUid: isOwnPod ? fitText(target['uid']) : undefined,
  };
}

/** The ports and the unchanged endpoints of a slice that has changed stay the same objects too. */
export function readSlice(object: Json, before: EndpointSlice | undefined): EndpointSlice {
  const { namespace } = objectOf(object['metadata']);
  const known = new Map(before?.endpoints.map((endpoint) => [endpoint.address, endpoint]));
  return keep(before, {
    addressType: textOf(object['addressType']) ?? '',
    ports: keep(before?.ports, portsOf(object['ports'])),
    endpoints: arrayOf(object['endpoints']).flatMap((value) => {
      const endpoint = endpointOf(value, namespace);
      return endpoint ? keep(known.get(endpoint.address), endpoint) : [];
    }),
  });
}

export function readPod(object: Json, before: Pod | undefined): Pod | undefined {
  const metadata = objectOf(object['metadata']);
  const uid = textOf(metadata['uid']);
  if (uid === undefined) return undefined;
  return keep(before, { uid, labels: labelsOf(metadata['labels']) });
}
