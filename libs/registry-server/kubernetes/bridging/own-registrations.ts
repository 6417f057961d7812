import { canonicalIp } from '#common';
import { RPC_PORT_KEYS } from '#eureka-client';
import type { Instance } from '#protocol';
import type { Candidate } from '../model/listing.js';

const PORT_KEYS = [...RPC_PORT_KEYS.grpc, ...RPC_PORT_KEYS.tcp];
const placesByInstance = new WeakMap<Instance, readonly string[]>();

/**
 * Recognises the registration that an endpoint has made itself: it has the endpoint's address and one of its ports. The
 * address alone would not do, because a pod on its host's network shares that with other processes.
 */
export class OwnRegistrations {
  private readonly byPlace = new Map<string, Instance>();

  constructor(instances: Iterable<Instance>) {
    for (const instance of instances)
      for (const place of placesOf(instance)) this.byPlace.set(place, instance);
  }

  of(candidate: Candidate): Instance | undefined {
    if (this.byPlace.size === 0) return undefined;
    for (const address of candidate.addresses) {
      for (const port of candidate.ports) {
        const own = this.byPlace.get(placeOf(address, port));
        if (own) return own;
      }
    }
    return undefined;
  }
}

/** Returns true if two registrations of one instance would belong to the same endpoints. */
export function isAtSamePlaces(a: Instance, b: Instance): boolean {
  return placesOf(a).join() === placesOf(b).join();
}

/** Kubernetes gives every address in its usual spelling, so that is the one to pass here. */
export function placeOf(host: string, port: number): string {
  return `${host} ${port}`;
}

function placesOf(instance: Instance): readonly string[] {
  const known = placesByInstance.get(instance);
  if (known) return known;
  const { ipAddr, hostName, port, securePort, securePortEnabled, metadata } = instance;
  const hosts = new Set([ipAddr, hostName].map((host) => canonicalIp(host) ?? host.toLowerCase()));
  const ports = [port, securePortEnabled ? securePort : 0, ...PORT_KEYS.map((key) => Number(metadata[key]))];
  const places = [...hosts].flatMap((host) => ports.filter((it) => it > 0).map((it) => placeOf(host, it)));
  placesByInstance.set(instance, places);
  return places;
}
