import { bridgedId } from '../../registry/bridged-id.js';
import type { Endpoint, Pod, Service } from '../model/objects.js';
import type { ServiceState } from '../model/service-source.js';

/** Returns the pod behind an endpoint. A known pod with another UID only has the same name. */
export function podOf({ pods }: ServiceState, { podName, podUid }: Endpoint): Pod | undefined {
  const pod = podName === undefined ? undefined : pods.get(podName);
  return podUid === undefined || pod?.uid === podUid ? pod : undefined;
}

/**
 * The slices alone say what is ready, as they do for Kubernetes' own traffic. A pod's deletion can be seen a moment
 * sooner on the pod itself, but acting on that could remove a Service's last pod before its successor is in a slice.
 */
export function isReady({ ready, serving, terminating }: Endpoint): boolean {
  return ready && serving && !terminating;
}

export function hasReadyEndpoint({ slices }: ServiceState): boolean {
  return [...slices.values()].some(({ endpoints }) => endpoints.some(isReady));
}

/** An IPv6 address gets no brackets here, because Java's clients put an id into a URL's path as it is. */
export function endpointId({ key }: Service, { podName, address }: Endpoint, port: number): string {
  return bridgedId(podName ?? `${address}:${port}`, key);
}
