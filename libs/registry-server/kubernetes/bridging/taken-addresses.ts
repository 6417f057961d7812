import type { Instance } from '#protocol';
import { type Candidate, POD_KEY } from '../model/listing.js';

/** The addresses at which one application already has an instance, so that nothing is listed in it twice. */
export class TakenAddresses {
  /** The ports of the instances that have registered themselves, by their address. */
  private readonly registered = new Map<string, number[]>();
  private readonly bridged = new Set<string>();

  constructor(selfRegistered: Iterable<Instance>) {
    for (const instance of selfRegistered)
      for (const address of new Set([instance.ipAddr, instance.hostName]))
        this.registered.set(address, [...(this.registered.get(address) ?? []), portOf(instance)]);
  }

  /** Notes an instance of one Service, which hides a later Service's candidate with the same address and port. */
  add(instance: Instance): void {
    this.bridged.add(placeOf(instance));
  }

  /**
   * A pod has its address to itself, so a registration from that address is the pod's own, whichever port it names.
   * Any other address may be shared, and must match in its port too.
   */
  hides(candidate: Candidate): boolean {
    if (this.bridged.size > 0 && this.bridged.has(placeOf(candidate.instance))) return true;
    const isOwn = (port: number): boolean =>
      candidate.ports.includes(port) || POD_KEY in candidate.instance.metadata;
    return candidate.addresses.some((address) => this.registered.get(address)?.some(isOwn));
  }
}

/** Returns true if two registrations of one instance would hide the same candidates. */
export function isAtSameAddress(a: Instance, b: Instance): boolean {
  return a.ipAddr === b.ipAddr && placeOf(a) === placeOf(b);
}

function placeOf(instance: Instance): string {
  return `${instance.hostName} ${portOf(instance)}`;
}

function portOf({ port, securePort, securePortEnabled }: Instance): number {
  return securePortEnabled ? securePort : port;
}
