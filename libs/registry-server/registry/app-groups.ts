/** The applications that the same limited logins may register, with running counts of their instances. */
export class AppGroup {
  size: number = 0;
  bytes: number = 0;
  silent: number = 0;
  /** Of the silent ones, those whose lease has run out. */
  expired: number = 0;
  /** Of the expired ones, those that were never heard from. */
  unclaimed: number = 0;

  constructor(
    /** Indexes into the list of limited logins. */
    readonly logins: ReadonlySet<number>,
    /** Empty for the group of all the applications that no limited login names. */
    readonly apps: string[] = [],
  ) {}

  get isLimited(): boolean {
    return this.logins.size > 0;
  }

  /** Whether every login that may register these applications may register those of `other` too. */
  speaksFor(other: AppGroup): boolean {
    return [...this.logins].every((login) => other.logins.has(login));
  }
}

export type Measure = (group: AppGroup) => number;

/**
 * Keeps a login that is limited to some applications from swaying what happens to the others. Such a login can make
 * any number of its own instances look alive or dead, so a rule that counts the fleet counts through `credible`.
 * Without limited logins there is one group, and it is the fleet.
 */
export class AppGroups {
  private readonly unlimited = new AppGroup(new Set());
  readonly all: AppGroup[] = [this.unlimited];
  private readonly byApp = new Map<string, AppGroup>();
  private readonly trustedGroups = new Map<AppGroup, AppGroup[]>();

  /** Takes the applications of each limited login. */
  constructor(limitedLogins: readonly (readonly string[])[]) {
    const lists = limitedLogins.map((apps) => new Set(apps.map((app) => app.toUpperCase())));
    const byLogins = new Map<string, AppGroup>();
    for (const app of new Set(lists.flatMap((apps) => [...apps]))) {
      const logins = lists.flatMap((apps, login) => (apps.has(app) ? [login] : []));
      const group = byLogins.get(logins.join()) ?? new AppGroup(new Set(logins));
      group.apps.push(app);
      byLogins.set(logins.join(), group);
      this.byApp.set(app, group);
    }
    this.all.push(...byLogins.values());
    for (const group of this.all)
      this.trustedGroups.set(
        group,
        this.all.filter((other) => other.speaksFor(group)),
      );
  }

  of(app: string): AppGroup {
    return this.byApp.get(app) ?? this.unlimited;
  }

  /** Sums `measure` over the part of the fleet that no login can register which may not register the group too. */
  credible(measure: Measure): (group: AppGroup) => number {
    const amounts = new Map(this.all.map((group) => [group, measure(group)]));
    return (group) => this.trustedGroups.get(group)!.reduce((sum, trusted) => sum + amounts.get(trusted)!, 0);
  }

  /**
   * Sums `measure` over the whole fleet but for one limited login: the one that adds the most, among those that may
   * not register the group. No single login can make this larger than it would be without that login.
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
