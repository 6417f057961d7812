import { bridgedId } from '../../registry/bridged-id.js';
import type { Endpoint, Pod, Service } from '../model/objects.js';
import type { ServiceState } from '../model/service-source.js';

/** Returns the pod behind an endpoint. A known pod with another UID only has the same name. */
export function podOf({ pods }: ServiceState, { podName, podUid }: Endpoint): Pod | undefined {
  const pod = podName === undefined ? undefined : pods.get(podName);
  return podUid === undefined || pod?.uid === podUid ? pod : undefined;
}

export function isLeaving(endpoint: Endpoint, pod: Pod | undefined): boolean {
  return endpoint.terminating || pod?.isDeleted === true;
}

export function isReady(endpoint: Endpoint, pod: Pod | undefined): boolean {
  return endpoint.ready && endpoint.serving && !isLeaving(endpoint, pod);
}

export function hasReadyEndpoint(state: ServiceState): boolean {
  for (const { endpoints } of state.slices.values())
    if (endpoints.some((endpoint) => isReady(endpoint, podOf(state, endpoint)))) return true;
  return false;
}

/** An IPv6 address gets no brackets here, because Java's clients put an id into a URL's path as it is. */
export function endpointId({ key }: Service, { podName, address }: Endpoint, port: number): string {
  return bridgedId(podName ?? `${address}:${port}`, key);
}
