import type { Instance } from '#protocol';
import type { Candidate } from '../model/listing.js';

/** Where an instance is called. */
export type Place = Pick<Candidate, 'host' | 'port'>;

/** The addresses at which one application already has an instance, so that nothing is listed in it twice. */
export class TakenAddresses {
  /** The ports of the instances that have registered themselves, by their address. */
  private readonly registered = new Map<string, Set<number>>();
  private readonly bridged = new Set<string>();

  constructor(selfRegistered: Iterable<Instance>) {
    for (const instance of selfRegistered)
      for (const address of [instance.ipAddr, instance.hostName])
        this.registered.set(
          address,
          (this.registered.get(address) ?? new Set<number>()).add(placeOf(instance).port),
        );
  }

  /** Notes an instance of one Service, which hides a later Service's candidate with the same address and port. */
  add(place: Place): void {
    this.bridged.add(textOf(place));
  }

  /**
   * A pod has its address to itself, so a registration from that address is the pod's own, whichever port it names.
   * Any other address may be shared, and must match in its port too.
   */
  hides(candidate: Candidate): boolean {
    if (this.bridged.size > 0 && this.bridged.has(textOf(candidate))) return true;
    return candidate.addresses.some((address) => {
      const ports = this.registered.get(address);
      return ports !== undefined && (candidate.isPod || candidate.ports.some((port) => ports.has(port)));
    });
  }
}

/** Returns true if two registrations of one instance would hide the same candidates. */
export function isAtSameAddress(a: Instance, b: Instance): boolean {
  return a.ipAddr === b.ipAddr && textOf(placeOf(a)) === textOf(placeOf(b));
}

export function placeOf({ hostName, port, securePort, securePortEnabled }: Instance): Place {
  return { host: hostName, port: securePortEnabled ? securePort : port };
}

function textOf({ host, port }: Place): string {
  return `${host} ${port}`;
}
