import { type InstanceName, withoutLane } from '#protocol';
import { isBridged } from './bridged-id.js';

/**
 * A set of applications that exactly the same limited logins may register, with running counts of their instances. A
 * limited login is a user account that may register only the applications that are listed for it. The instances that
 * the Kubernetes bridge lists are in a group of their own, whatever their application.
 */
export class AppGroup {
  size: number = 0;
  bytes: number = 0;
  /** The number of instances that have clearly missed a heartbeat, apart from those in lanes. */
  silent: number = 0;
  /** The same for instances in lanes. They may be at a breakpoint, so their silence says nothing about the network. */
  silentInLanes: number = 0;
  /** The number of instances whose lease has run out and which have not been evicted yet. They are silent too. */
  expired: number = 0;
  /**
   * The number of expired instances that were loaded at start-up, from disk or from a peer, and for which no heartbeat
   * is known.
   */
  unclaimed: number = 0;

  constructor(
    /**
     * The logins that may register these applications but not all others. Each is an index into the `limitedLogins`
     * that `AppGroups` was given.
     */
    readonly logins: ReadonlySet<number>,
    /**
     * The names of the applications. The list is empty for the default group, which holds every application that is not
     * named in any login's list of allowed applications.
     */
    readonly apps: string[] = [],
    readonly isBridged: boolean = false,
  ) {}

  get isLimited(): boolean {
    return this.logins.size > 0;
  }

  /**
   * Returns true if every login that may register this group's applications may also register those of `other`.
   * Decisions about `other` can then rely on this group's counts, because no outsider can falsify them. The bridged
   * group speaks only for itself, and no other speaks for it.
   */
  speaksFor(other: AppGroup): boolean {
    return this.isBridged === other.isBridged && [...this.logins].every((login) => other.logins.has(login));
  }
}

/** Returns some count for a group of applications, such as the number of its silent instances. */
export type Measure = (group: AppGroup) => number;

/**
 * Divides the applications into groups, so that a login which may register only some applications cannot influence
 * what happens to the others. Such a login can make any number of its own instances look alive or dead. A rule that
 * counts instances across applications, such as self-preservation, must therefore count through `credible` or
 * `trimmed`. When no login is limited, there is a single group that contains every application.
 */
export class AppGroups {
  private readonly unlimited = new AppGroup(new Set());
  /** The groups of the instances that register themselves. `bridged` is not among them. */
  readonly all: AppGroup[] = [this.unlimited];
  /**
   * The instances that the Kubernetes bridge lists. A registry node renews their leases, so neither their heartbeats nor
   * their silence say anything about the clients' network, and self-preservation leaves them out altogether.
   */
  readonly bridged: AppGroup = new AppGroup(new Set(), [], true);
  private readonly byApp = new Map<string, AppGroup>();
  private readonly trustedGroups = new Map<AppGroup, AppGroup[]>();

  /** @param limitedLogins For each login that may register only some applications, the names of those applications. */
  constructor(limitedLogins: readonly (readonly string[])[]) {
    const lists = limitedLogins.map((apps) => new Set(apps.map((app) => app.toUpperCase())));
    const byLogins = new Map<string, AppGroup>();
    for (const app of new Set(lists.flatMap((apps) => [...apps]))) {
      const logins = lists.flatMap((apps, login) =>
        apps.has(app) || apps.has(withoutLane(app)) ? [login] : [],
      );
      const group = byLogins.get(logins.join()) ?? new AppGroup(new Set(logins));
      group.apps.push(app);
      byLogins.set(logins.join(), group);
      this.byApp.set(app, group);
    }
    this.all.push(...byLogins.values());
    const withBridged = [...this.all, this.bridged];
    for (const group of withBridged)
      this.trustedGroups.set(
        group,
        withBridged.filter((other) => other.speaksFor(group)),
      );
  }

  /** Returns an instance's group. A login that may register a service may also register its lanes. */
  of({ app, id }: InstanceName): AppGroup {
    if (isBridged(id)) return this.bridged;
    return this.byApp.get(app) ?? this.byApp.get(withoutLane(app)) ?? this.unlimited;
  }

  /**
   * Returns a function that gives, for a group, the sum of `measure` over the groups whose counts it can trust. A
   * group is left out of the sum if some login may register its applications but not those of the group in question.
   */
  credible(measure: Measure): (group: AppGroup) => number {
    const amounts = new Map([...this.trustedGroups.keys()].map((group) => [group, measure(group)]));
    return (group) => this.trustedGroups.get(group)!.reduce((sum, trusted) => sum + amounts.get(trusted)!, 0);
  }

  /**
   * Returns a function that gives, for a group, the sum of `measure` over all groups less the share of one login. Of
   * the logins that may register only some applications, and not this group's, the one whose applications add most to
   * the sum is left out. No single outside login can therefore inflate the result.
   */
  trimmed(measure: Measure): (group: AppGroup) => number {
    let total = 0;
    const byLogin = new Map<number, number>();
    for (const group of this.all) {
      const amount = measure(group);
      total += amount;
      for (const login of group.logins) byLogin.set(login, (byLogin.get(login) ?? 0) + amount);
    }
    const largestFirst = [...byLogin].sort(([, a], [, b]) => b - a);
    return ({ logins }) => total - (largestFirst.find(([login]) => !logins.has(login))?.[1] ?? 0);
  }
}
