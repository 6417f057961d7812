import { isDeepStrictEqual } from 'node:util';
import { type Instance, type Share, shareOf, weightOf } from '#protocol';

const MAX_SRV_WEIGHT = 65_535;

export interface SrvRank {
  readonly priority: number;
  readonly weight: number;
}

/** What decides the part of a service's calls that one instance gets. */
interface Member {
  readonly weight: number;
  readonly share: Share | undefined;
}

/**
 * Converts a service's split and the `weight` metadata of its instances into SRV priorities and weights, so that DNS
 * clients spread their calls in the same proportions as Muster's own load balancer.
 */
export class EndpointWeights {
  /**
   * The instances at each host and port. Instances with the same host and port get one SRV record, whose weight is the
   * sum of theirs.
   */
  private readonly members = new Map<string, Member[]>();
  /** Gives the rank of an endpoint. It is cleared at each change, and computed again for the next answer. */
  private ranking: ((members: readonly Member[]) => SrvRank) | undefined;

  /** Adds one instance to an endpoint if `change` is 1, or removes it if `change` is -1. */
  count(endpoint: string, instance: Instance, change: 1 | -1): void {
    const member = { weight: weightOf(instance), share: shareOf(instance) };
    const members = this.members.get(endpoint) ?? [];
    if (change > 0) members.push(member);
    else
      members.splice(
        members.findIndex((other) => isDeepStrictEqual(other, member)),
        1,
      );
    if (members.length > 0) this.members.set(endpoint, members);
    else this.members.delete(endpoint);
    this.ranking = undefined;
  }

  rankOf(endpoint: string): SrvRank {
    this.ranking ??= rankingOf([...this.members.values()]);
    return this.ranking(this.members.get(endpoint) ?? []);
  }
}

function rankingOf(endpoints: readonly (readonly Member[])[]): (members: readonly Member[]) => SrvRank {
  const all = endpoints.flat();
  const isSplit = all.some(({ share }) => share);
  const partOf = isSplit ? partsUnderSplit(all) : ({ weight }: Member): number => weight;
  const weights = endpoints.map((members) => sum(members.map(partOf)));
  const largest = weights.reduce((a, b) => Math.max(a, b), 0);
  // When every weight is 0, Muster's load balancer treats all instances alike, so DNS does the same.
  if (largest === 0) return () => ({ priority: 1, weight: 1 });
  // A user's own weights are kept if an SRV record can hold them. Any others are scaled to the record's whole range.
  const isKept = !isSplit && largest <= MAX_SRV_WEIGHT && weights.every(Number.isInteger);
  const factor = isKept ? 1 : MAX_SRV_WEIGHT / largest;
  return (members) => {
    const weight = sum(members.map(partOf));
    // An instance of weight 0 should get no calls, but under RFC 2782 an SRV weight of 0 still gets a few.
    // Its record is therefore given priority 2, which clients use only when no record of priority 1 works.
    if (weight === 0) return { priority: 2, weight: 0 };
    return { priority: 1, weight: Math.min(MAX_SRV_WEIGHT, Math.max(1, Math.round(weight * factor))) };
  };
}

/**
 * Returns a function that gives an instance's part of the calls. A group's percentage is divided between its instances
 * by their weights. Instances that are in no group, as those of another application with the same virtual address
 * are, keep together the part that their number gives them.
 */
function partsUnderSplit(members: readonly Member[]): (member: Member) => number {
  // As in Muster's load balancer, an instance of weight 0 gets no calls unless all have that weight.
  const hasWeights = members.some(({ weight }) => weight > 0);
  const all = hasWeights ? members.filter(({ weight }) => weight > 0) : members;
  const groups = new Map<string | undefined, { percent: number; size: number; weight: number }>();
  for (const { share, weight } of all) {
    const group = groups.get(share?.group) ?? { percent: share?.percent ?? 0, size: 0, weight: 0 };
    group.size++;
    group.weight += weight;
    groups.set(share?.group, group);
  }
  const ungrouped = groups.get(undefined)?.size ?? 0;
  const perPercent =
    (all.length - ungrouped) / (sum([...groups.values()].map(({ percent }) => percent)) || 1);
  return ({ share, weight }) => {
    if (hasWeights && weight === 0) return 0;
    const group = groups.get(share?.group)!;
    const ofGroup = hasWeights ? weight / group.weight : 1 / group.size;
    return ofGroup * (share ? group.percent * perPercent : ungrouped);
  };
}

function sum(weights: readonly number[]): number {
  return weights.reduce((a, b) => a + b, 0);
}
