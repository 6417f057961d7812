import type { ServiceInstance } from '#eureka-client';
import { isHeldBySplit, shareOf } from '#protocol';
import type { Endpoint } from './endpoint.js';

/** The instances of one group that could take a call, and the group's weight against the other groups. */
export interface GroupShare {
  /** The group's name. It is empty for the instances that are in no group. */
  readonly name: string;
  readonly endpoints: readonly Endpoint[];
  readonly weight: number;
  /** The hash of the name, which `groupRendezvous` computes when it first needs it. */
  seed?: number;
}

/**
 * Leaves out the instances to which a split gives no calls. The registry lists those as out of service, but an app that
 * has set `filter-only-up-instances` to false sees them too.
 */
export function withoutHeld(instances: readonly ServiceInstance[]): readonly ServiceInstance[] {
  const open = instances.filter((instance) => !isHeldBySplit(instance) && shareOf(instance)?.percent !== 0);
  // The registry marks an instance in no group as held only if it is UP. One with another status must not get calls
  // either, for as long as a group of its application takes them.
  const served = new Set(open.filter((it) => it.status === 'UP' && shareOf(it)).map((it) => it.serviceId));
  return open.filter((it) => it.status === 'UP' || !served.has(it.serviceId) || shareOf(it));
}

function groupNameOf({ share }: Endpoint): string {
  return share?.group ?? '';
}

export function byGroup(endpoints: readonly Endpoint[]): Map<string, Endpoint[]> {
  const groups = new Map<string, Endpoint[]>();
  for (const endpoint of endpoints) {
    const members = groups.get(groupNameOf(endpoint));
    if (members) members.push(endpoint);
    else groups.set(groupNameOf(endpoint), [endpoint]);
  }
  return groups;
}

/**
 * Sorts the instances that could take a call into their groups, and weighs each group by its percentage. A group that
 * has none of these instances is left out, so its share goes to the others.
 *
 * Instances in no group are listed beside those in a group if two applications share a VIP address, or while a change
 * to a split is arriving. Together they get their share by head count, and the split divides the rest.
 */
export function sharesOf(usable: readonly Endpoint[]): GroupShare[] {
  const groups = [...byGroup(usable)].map(([name, endpoints]) => ({
    name,
    endpoints,
    // The members of a group disagree on its percentage while a change is arriving.
    weight: endpoints.reduce((most, { share }) => Math.max(most, share?.percent ?? 0), 0),
  }));
  const others = groups.find(({ name }) => name === '');
  if (others) {
    const percent = groups.reduce((sum, { weight }) => sum + weight, 0);
    const { length } = others.endpoints;
    others.weight = groups.length === 1 ? 1 : (percent * length) / (usable.length - length);
  }
  // The order is fixed, so that a group keeps its place on the wheel when its instances are replaced.
  return groups.sort((a, b) => (a.name < b.name ? -1 : 1));
}
