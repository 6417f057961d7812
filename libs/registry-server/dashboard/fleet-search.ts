import { Injectable } from '@nestjs/common';
import { zoneOf } from '#eureka-client';
import { INSTANCE_STATUSES, type InstanceName, StatusCounts } from '#protocol';
import { Clock, Slicer, type Steps } from '#common';
import type { Rights } from '../http/request-context.js';
import { HttpError } from '../http/reply.js';
import { InstanceCounts } from '../monitoring/instance-counts.js';
import type { Entry } from '../registry/entry.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { SplitTable } from '../registry/split-table.js';
import { ApplicationSource } from './application-source.js';
import { countsOf, InstanceViews, laneOf } from './instance-views.js';
import { lastPageAtMost, pageOf, Term } from './search-terms.js';
import { actionOf, ServiceSteps } from './service-steps.js';
import type { ApplicationRow, Fleet, InstanceRow, Page, Spread, Status } from './views.js';

const INSTANCES_PER_PAGE = 50;
const APPLICATIONS_PER_PAGE = 100;
/**
 * Lists of up to this length are sorted by name. A sort cannot yield to the event loop, so longer lists are
 * left in the order of registration.
 */
const MAX_SORTED = 10_000;
const MAX_SEARCHES = 32;
const MAX_SPREAD = 12;
/** The longest list that can be taken out or put back at once. The dialog names every instance in it. */
const BULK_LIMIT = 5000;

export interface Filter {
  readonly search: string;
  readonly status: Status | 'silent' | undefined;
  readonly app: string | undefined;
}

export interface FleetQuery extends Filter {
  readonly page: number;
  readonly appPage: number;
}

type Tally = Pick<StatusCounts, 'of'>;

/** What a filter finds in one application. */
interface Found {
  readonly name: string;
  readonly entries: ReadonlyMap<string, Entry>;
  readonly all: Tally;
  /** The instances that match the search, whatever the status filter. `silent` is the part of them that is silent. */
  readonly searched: Tally;
  readonly silent: Tally;
  /** The instances that match both the search and the status filter, and their number. */
  readonly matching: Tally;
  readonly matches: number;
  readonly accepts: (entry: Entry) => boolean;
}

/**
 * Finds the applications and instances for one page of the dashboard. Where it can, it takes the number of
 * matches from `InstanceCounts` instead of examining the instances. A search that must examine every instance
 * yields to the event loop every few milliseconds, and stops early once `abandoned` returns true. That is common,
 * because the page cancels its previous request with each key that the user types.
 */
@Injectable()
export class FleetSearch {
  private readonly slicer: Slicer;
  private searches = 0;

  constructor(
    clock: Clock,
    private readonly view: RegistryView,
    private readonly leases: LeaseView,
    private readonly counts: InstanceCounts,
    private readonly splits: SplitTable,
    private readonly instanceViews: InstanceViews,
    private readonly applications: ApplicationSource,
    private readonly serviceSteps: ServiceSteps,
  ) {
    this.slicer = new Slicer(clock);
  }

  find(query: FleetQuery, rights: Rights, abandoned: () => boolean): Promise<Fleet> {
    return this.run(this.fleet(query, rights), abandoned);
  }

  /** Returns every instance that the filter finds, on all pages. Rejects with a 409 error if there are too many. */
  select(filter: Filter, abandoned: () => boolean): Promise<InstanceName[]> {
    return this.run(this.selection(filter), abandoned);
  }

  private async run<Result>(steps: Steps<Result>, abandoned: () => boolean): Promise<Result> {
    if (this.searches >= MAX_SEARCHES) throw new HttpError(503, 'Too many searches are under way');
    this.searches++;
    try {
      return await this.slicer.run(untilAbandoned(abandoned, steps));
    } finally {
      this.searches--;
    }
  }

  private *fleet(query: FleetQuery, rights: Rights): Steps<Fleet> {
    const { app, status } = query;
    const examined = yield* this.examineAll(query);
    const chosen = chosenBy(query, examined);
    const found = examined.filter(({ matches }) => matches > 0);
    const { items, ...paging } = pageOf(found, query.appPage, APPLICATIONS_PER_PAGE);
    const instances = yield* this.instances(chosen, query.page, rights);
    const isWholeFleet = app === undefined && Term.parse(query.search).length === 0;
    const offersBulk = (!isWholeFleet || status !== undefined) && instances.total <= BULK_LIMIT;
    return {
      applications: { ...paging, items: items.map((each) => this.applicationRow(each)) },
      instances,
      counts: countsOf({ of: (wanted) => sum(chosen, ({ searched }) => searched.of(wanted)) }),
      silent: isWholeFleet ? this.leases.silentCount : sum(chosen, ({ silent }) => totalOf(silent)),
      bulk: offersBulk ? yield* this.bulkCounts(chosen, rights) : undefined,
      bulkLimit: BULK_LIMIT,
      spread: app !== undefined && chosen[0] ? yield* spreadOf(chosen[0]) : undefined,
      application: app === undefined ? undefined : yield* this.applications.describe(app, rights),
    };
  }

  private *selection(filter: Filter): Steps<InstanceName[]> {
    const names: InstanceName[] = [];
    yield* eachMatch(chosenBy(filter, yield* this.examineAll(filter)), ({ record: { app, id } }) => {
      if (names.push({ app, id }) > BULK_LIMIT)
        throw new HttpError(409, `At most ${BULK_LIMIT} instances can be changed at once. Narrow the filter`);
    });
    return names;
  }

  private *examineAll(filter: Filter): Steps<Found[]> {
    const terms = Term.parse(filter.search);
    const examined: Found[] = [];
    for (const name of ordered(this.view.applications)) {
      const application = yield* this.examine(name, terms, filter);
      if (application) examined.push(application);
      yield;
    }
    return examined;
  }

  private *examine(name: string, terms: Term[], { status, app }: Filter): Steps<Found | undefined> {
    const entries = this.view.applications.get(name);
    const all = this.counts.applications.get(name);
    if (!entries || !all) return undefined;
    const unmatched = terms.filter((term) => !term.isIn(name));
    const isSearched = ({ listed }: Entry): boolean => unmatched.every((term) => term.describes(listed));
    const accepts = (entry: Entry): boolean =>
      (status === undefined || (status === 'silent' ? entry.silent : entry.listed.status === status)) &&
      isSearched(entry);
    // `InstanceCounts` does not know which instances are silent, so they are counted here if the page shows them.
    const needsSilent = status === 'silent' || (app === undefined ? terms.length > 0 : app === name);
    const mustExamine = unmatched.length > 0 || (needsSilent && this.leases.silentCount > 0);
    const searched = mustExamine ? new StatusCounts() : all;
    const silent = new StatusCounts();
    for (const entry of mustExamine ? entries.values() : []) {
      if (isSearched(entry)) {
        searched.move(undefined, entry.listed.status);
        if (entry.silent) silent.move(undefined, entry.listed.status);
      }
      yield;
    }
    const matching: Tally =
      status === 'silent' ? silent : { of: (each) => ((status ?? each) === each ? searched.of(each) : 0) };
    return { name, entries, all, searched, silent, matching, matches: totalOf(matching), accepts };
  }

  private applicationRow({ name, all, matching, matches }: Found): ApplicationRow {
    const hasSplit = this.splits.get(name)?.split !== undefined;
    return {
      name,
      lane: laneOf(name),
      counts: countsOf(all),
      matches,
      matchCounts: countsOf(matching),
      hasSplit,
    };
  }

  private *instances(found: Found[], wanted: number, rights: Rights): Steps<Page<InstanceRow>> {
    const total = sum(found, ({ matches }) => matches);
    const page = lastPageAtMost(wanted, INSTANCES_PER_PAGE, total);
    const items: InstanceRow[] = [];
    let skip = page * INSTANCES_PER_PAGE;
    for (const { name, entries, matches, accepts } of found) {
      if (items.length === INSTANCES_PER_PAGE) break;
      if (skip >= matches) {
        skip -= matches;
        continue;
      }
      const shown: Entry[] = [];
      for (const id of ordered(entries)) {
        const entry = entries.get(id);
        if (entry && accepts(entry) && skip-- <= 0) shown.push(entry);
        if (items.length + shown.length === INSTANCES_PER_PAGE) break;
        yield;
      }
      items.push(...this.instanceViews.rows(name, shown, rights));
    }
    return { items, page, size: INSTANCES_PER_PAGE, total };
  }

  private *bulkCounts(found: Found[], rights: Rights): Steps<Fleet['bulk']> {
    const counts = { 'take-out': 0, 'put-back': 0 };
    const permitted = found.filter(({ name }) => rights.permits('operate', name));
    yield* eachMatch(permitted, (entry) => counts[actionOf(this.serviceSteps.stepFor(entry))]++);
    return counts;
  }
}

function chosenBy({ app }: Filter, examined: Found[]): Found[] {
  return app === undefined ? examined : examined.filter(({ name }) => name === app);
}

function* eachMatch(found: Found[], visit: (entry: Entry) => void): Steps<void> {
  for (const { entries, matches, accepts } of found) {
    for (const id of matches > 0 ? ordered(entries) : []) {
      const entry = entries.get(id);
      if (entry && accepts(entry)) visit(entry);
      yield;
    }
  }
}

function sum<Item>(items: readonly Item[], read: (item: Item) => number): number {
  return items.reduce((total, item) => total + read(item), 0);
}

function totalOf(tally: Tally): number {
  return sum(INSTANCE_STATUSES, (status) => tally.of(status));
}

function ordered(map: ReadonlyMap<string, unknown>): Iterable<string> {
  return map.size > MAX_SORTED ? map.keys() : [...map.keys()].sort();
}

function* untilAbandoned<Result>(abandoned: () => boolean, steps: Steps<Result>): Steps<Result> {
  for (let count = 1; ; count++) {
    const step = steps.next();
    if (step.done) return step.value;
    // Yield only at every 16th step. The slicer reads the clock at each yield, which costs more than
    // examining an instance.
    if (count % 16 !== 0) continue;
    if (abandoned()) throw new HttpError(408, 'The caller has gone');
    yield;
  }
}

function* spreadOf({ entries, accepts }: Found): Steps<Spread> {
  const zones = new Map<string, number>();
  const amis = new Map<string, number>();
  const count = (counts: Map<string, number>, name: string | undefined): void => {
    if (name === undefined) return;
    const key = counts.has(name) || counts.size < MAX_SPREAD ? name : 'others';
    counts.set(key, (counts.get(key) ?? 0) + 1);
  };
  for (const entry of entries.values()) {
    if (accepts(entry)) {
      count(zones, zoneOf(entry.listed));
      count(amis, entry.listed.dataCenter.metadata?.['ami-id']);
    }
    yield;
  }
  return { zones: [...zones].sort(), amis: [...amis].sort() };
}
