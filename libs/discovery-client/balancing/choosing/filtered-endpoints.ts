import type { ServiceInstance } from '#eureka-client';
import type { Random } from '#common';
import { weightOf } from '#protocol';
import type { ServicePolicy } from '../policy/service-policy.js';
import { EndpointGroup, nearest } from './endpoint-group.js';
import { type Endpoint, hasMetadata, isSameEndpoint } from './endpoint.js';
import { itemAt, prefer } from './lists.js';
import type { ChoiceOptions, Strategy } from './load-balancer.js';
import { portFor } from './ports.js';
import { groupRendezvous, rendezvous } from './rendezvous.js';
import { byGroup, type GroupShare, sharesOf } from './split-shares.js';
import { SplitWheel } from './split-wheel.js';

/**
 * When half or more of the instances are ejected, one stays ejected only if it is an outlier, whose failure rate is at
 * least this many times that of the best instance in rotation.
 */
const OUTLIER_RATIO = 4;

/**
 * The instances of one service that pass one metadata filter, and the choice between them. A choice leaves out the
 * ejected instances, then takes one group if the service has a split, and then picks within that group.
 *
 * Ejections are judged over all groups together. A canary that fails alone is therefore an outlier even if it is the
 * only instance of its group, and a fault that all groups share ejects no more instances than it would with no split.
 */
export class FilteredEndpoints {
  /** Whether at least as many instances are ejected for their failures as are still in rotation. */
  isHalfEjected: boolean = false;
  /** The instances that are used although they are ejected for their failures, because the rest are not clearly better. */
  spared: ReadonlySet<Endpoint> = new Set();
  private endpoints: readonly Endpoint[] = [];
  private isSplit = false;
  /** The groups that have a listed instance, by name. The instances that are in no group have the empty name. */
  private groups = new Map<string, EndpointGroup>();
  private wheel: SplitWheel | undefined;
  /** The instances that get new calls, by group. This is cached until the instances or their ejections change. */
  private shares: readonly GroupShare[] | undefined;
  /** All instances by group, whether or not they are ejected. This is cached for the calls with an affinity key. */
  private listedShares: readonly GroupShare[] | undefined;

  constructor(
    private readonly filter: Readonly<Record<string, string>>,
    private readonly policy: ServicePolicy,
    private readonly createStrategy: () => Strategy,
    private readonly random: Random,
  ) {}

  /** Takes over a new list of the service's instances, and keeps those that pass the filter. */
  follow(all: readonly Endpoint[]): void {
    const passing = all.filter(({ instance }) => hasMetadata(instance, this.filter));
    // Under the strategy `weighted`, instances with a weight of 0 are dropped here, so that they do not get retries
    // either, unless all have that weight.
    const isWeighted = this.policy.strategy === 'weighted';
    this.endpoints = isWeighted ? prefer(passing, ({ instance }) => weightOf(instance) > 0) : passing;
    const known = this.groups;
    this.groups = new Map();
    for (const [name, members] of byGroup(this.endpoints)) {
      const group = known.get(name) ?? new EndpointGroup(this.policy, this.createStrategy, this.random);
      group.follow(members);
      this.groups.set(name, group);
    }
    this.isSplit = this.groups.size > 1;
    this.listedShares = undefined;
  }

  choose(now: number, options?: ChoiceOptions): ServiceInstance | undefined {
    if (this.endpoints.length === 0) return undefined;
    const hint = options?.hint ?? this.policy.hint;
    if (options?.affinityKey !== undefined)
      return this.chooseByKey(String(options.affinityKey), options.avoid, hint);
    if (options?.avoid?.length) return this.chooseAnother(this.untried(options.avoid), hint, now);
    this.shares ??= sharesOf(this.usable(this.endpoints, now));
    if (this.isSplit) return this.chooseBySplit(this.shares, options, hint, now);
    return this.pickIn(this.shares[0] as GroupShare, hint, now);
  }

  /**
   * Works out again which instances are in use. Call it whenever an ejection has begun or ended. `justEjected` is the
   * instance that has just been ejected for its failures, if that was the change.
   */
  review(now: number, justEjected?: Endpoint): void {
    this.spareAllButOutliers(now, justEjected);
    this.shares = undefined;
  }

  private pickIn({ name, endpoints }: GroupShare, hint: string | undefined, now: number): ServiceInstance {
    return (this.groups.get(name) as EndpointGroup).pick(endpoints, hint, now);
  }

  /** Chooses a group among those that have an instance with the call's port, and then such an instance in that group. */
  private chooseBySplit(
    shares: readonly GroupShare[],
    options: ChoiceOptions | undefined,
    hint: string | undefined,
    now: number,
  ): ServiceInstance {
    const hasPort = ({ instance }: Endpoint): boolean => portFor(instance, options) > 0;
    const isOpen = ({ endpoints }: GroupShare): boolean => endpoints.some(hasPort);
    this.wheel ??= new SplitWheel(this.random);
    const share = itemAt(this.wheel.next(), prefer(shares, isOpen), ({ weight }) => weight);
    const picked = this.pickIn(share, hint, now);
    if (portFor(picked, options) > 0) return picked;
    return this.chooseAnother(prefer(share.endpoints, hasPort), hint, now);
  }

  /** A key keeps its group and its instance through an ejection, and leaves its group only when it has tried all of it. */
  private chooseByKey(
    key: string,
    avoid: readonly ServiceInstance[] | undefined,
    hint: string | undefined,
  ): ServiceInstance {
    let endpoints = this.untried(avoid);
    if (this.isSplit) {
      const shares = avoid?.length ? sharesOf(endpoints) : (this.listedShares ??= sharesOf(endpoints));
      endpoints = groupRendezvous(key, shares).endpoints;
    }
    return rendezvous(key, nearest(endpoints, hint, this.policy), this.policy.strategy === 'weighted')
      .instance;
  }

  /**
   * Chooses the instance for a retry, at random. Retries bypass the split's wheel and the strategy, because if they used
   * up turns, the turn could come back to the failing instance for every first attempt.
   */
  private chooseAnother(
    untried: readonly Endpoint[],
    hint: string | undefined,
    now: number,
  ): ServiceInstance {
    let endpoints = this.usable(
      prefer(untried, (endpoint) => !endpoint.isEjected(now)),
      now,
    );
    if (this.isSplit)
      endpoints = itemAt(this.random(), sharesOf(endpoints), ({ weight }) => weight).endpoints;
    return itemAt(this.random(), nearest(endpoints, hint, this.policy), (it) => it.warmth(now)).instance;
  }

  private untried(avoid: readonly ServiceInstance[] | undefined): readonly Endpoint[] {
    if (!avoid?.length) return this.endpoints;
    return prefer(this.endpoints, ({ instance }) => !avoid.some((tried) => isSameEndpoint(tried, instance)));
  }

  /**
   * Returns the instances that are in rotation. If all are out of rotation, those that only seem frozen are preferred to
   * those that are known to fail.
   */
  private usable(endpoints: readonly Endpoint[], now: number): readonly Endpoint[] {
    const isSpared = (endpoint: Endpoint): boolean => this.spared.has(endpoint) && endpoint.isFailing(now);
    const notFailing = prefer(endpoints, (endpoint) => isSpared(endpoint) || !endpoint.isFailing(now));
    return prefer(notFailing, (endpoint) =>
      isSpared(endpoint) ? !endpoint.isBlocked : !endpoint.isOut(now),
    );
  }

  /**
   * Decides which ejected instances are used anyway. If half or more are failing, the fault probably lies in something
   * that they share, and keeping them out would only overload the rest. Then only the outliers stay ejected.
   */
  private spareAllButOutliers(now: number, justEjected: Endpoint | undefined): void {
    const failing = this.endpoints.filter((endpoint) => endpoint.isFailing(now));
    const inRotation = this.endpoints.filter((endpoint) => !endpoint.isEjected(now));
    this.isHalfEjected = failing.length > 0 && failing.length >= inRotation.length;
    // If no instance is in rotation, it matters why the last one left. If it left for its failures, the failing
    // instances are used again, since the others may never answer. If it only seems frozen, the ejections stay as they
    // are.
    const areOnlySuspectsLeft = inRotation.length === 0 && failing.length < this.endpoints.length;
    if (areOnlySuspectsLeft && !failing.some((endpoint) => endpoint === justEjected)) return;
    const bestRate = inRotation.reduce((best, { failureRate }) => Math.min(best, failureRate), Infinity);
    this.spared = new Set(
      this.isHalfEjected ? failing.filter(({ failureRate }) => failureRate < OUTLIER_RATIO * bestRate) : [],
    );
  }
}
