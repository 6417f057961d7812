// Reduces Kubernetes' objects to the model. Each function is given the object that was kept before, and returns that
// very object if nothing in it has changed.
import { isDeepStrictEqual } from 'node:util';
import { serviceKeyOf } from '../../registry/bridged-id.js';
import { arrayOf, type Json, objectOf, textOf } from '../api/json.js';
import { NAMESPACE_NAME } from '../model/source-settings.js';
import type { Endpoint, EndpointSlice, Labels, Pod, Port, Service } from '../model/objects.js';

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
  const [namespace, name, uid] = ['namespace', 'name', 'uid'].map((field) => textOf(metadata[field]));
  if (!namespace || !name || !uid || !NAMESPACE_NAME.test(namespace)) return undefined;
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
    loadBalancerAddresses: ingresses.flatMap(({ ip, hostname }) => textOf(ip) ?? textOf(hostname) ?? []),
  });
}

function endpointOf(value: unknown, namespace: unknown): Endpoint | undefined {
  const { addresses, conditions, zone, targetRef } = objectOf(value);
  const address = textOf(arrayOf(addresses)[0]);
  if (address === undefined) return undefined;
  const { ready, serving, terminating } = objectOf(conditions);
  const target = objectOf(targetRef);
  const isOwnPod = target['kind'] === 'Pod' && (textOf(target['namespace']) ?? namespace) === namespace;
  return {
    address,
    ready: ready !== false,
    serving: serving !== false,
    terminating: terminating === true,
    zone: textOf(zone),
    podName: isOwnPod ? textOf(target['name']) : undefined,
    podUid: isOwnPod ? textOf(target['uid']) : undefined,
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
