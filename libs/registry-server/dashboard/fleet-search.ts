import { Injectable } from '@nestjs/common';
import { zoneOf } from '#eureka-client';
import { isInstanceStatus, type StatusCounts } from '#protocol';
import { Clock, Slicer, type Steps } from '#common';
import type { Rights } from '../http/request-context.js';
import { HttpError } from '../http/reply.js';
import { InstanceCounts } from '../monitoring/instance-counts.js';
import type { Entry } from '../registry/entry.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { countsOf, instanceDetail, instanceRow } from './instance-views.js';
import { lastPageAtMost, pageOf, Term } from './search-terms.js';
import type { Fleet, InstanceDetail, InstanceRow, Page, Spread, Status } from './views.js';

const INSTANCES_PER_PAGE = 50;
const APPLICATIONS_PER_PAGE = 100;
/**
 * Lists of up to this length are sorted by name. A sort cannot yield to the event loop, so longer lists are
 * left in the order of registration.
 */
const MAX_SORTED = 10_000;
const MAX_SEARCHES = 32;
const MAX_SPREAD = 12;

export interface FleetQuery {
  readonly search: string;
  readonly status: Status | 'silent' | undefined;
  readonly app: string | undefined;
  readonly page: number;
  readonly appPage: number;
}

interface Found {
  readonly name: string;
  readonly entries: ReadonlyMap<string, Entry>;
  readonly counts: StatusCounts;
  readonly matches: number;
  readonly accepts: (entry: Entry) => boolean;
}

/**
 * Finds the applications and instances for one page of the dashboard. Where it can, it takes the number of
 * matches from `InstanceCounts` instead of examining the instances. A search that must examine every instance
 * yields to the event loop every few milliseconds.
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
  ) {
    this.slicer = new Slicer(clock);
  }

  /**
   * Runs a search, and stops early once `abandoned` returns true. That is common, because the page cancels
   * its previous request with each key that the user types.
   */
  async find(query: FleetQuery, rights: Rights, abandoned: () => boolean): Promise<Fleet> {
    if (this.searches >= MAX_SEARCHES) throw new HttpError(503, 'Too many searches are under way');
    this.searches++;
    try {
      return await this.slicer.run(untilAbandoned(abandoned, this.steps(query, rights)));
    } finally {
      this.searches--;
    }
  }

  /**
   * Returns everything that the dashboard shows about one instance, or `undefined` if it is not registered.
   */
  detail(app: string, id: string, rights: Rights): InstanceDetail | undefined {
    const entry = this.view.get(app, id);
    return entry && instanceDetail(entry, this.leases, rights);
  }

  private *steps(query: FleetQuery, rights: Rights): Steps<Fleet> {
    const terms = Term.parse(query.search);
    const found: Found[] = [];
    for (const name of ordered(this.view.applications)) {
      const application = yield* this.examine(name, terms, query.status);
      if (application && application.matches > 0) found.push(application);
      yield;
    }
    const chosen = query.app === undefined ? found : found.filter(({ name }) => name === query.app);
    const { items, ...paging } = pageOf(found, query.appPage, APPLICATIONS_PER_PAGE);
    return {
      applications: {
        ...paging,
        items: items.map(({ name, counts, matches }) => ({ name, counts: countsOf(counts), matches })),
      },
      instances: yield* this.instances(chosen, query.page, rights),
      spread: query.app !== undefined && chosen[0] ? yield* spreadOf(chosen[0].entries) : undefined,
    };
  }

  private *examine(name: string, terms: Term[], status: FleetQuery['status']): Steps<Found | undefined> {
    const entries = this.view.applications.get(name);
    const counts = this.counts.applications.get(name);
    if (!entries || !counts) return undefined;
    const unmatched = terms.filter((term) => !term.isIn(name));
    const accepts = ({ listed, silent }: Entry): boolean =>
      (status === undefined || (status === 'silent' ? silent : listed.status === status)) &&
      unmatched.every((term) => term.describes(listed));
    let matches = isInstanceStatus(status) ? counts.of(status) : entries.size;
    if (matches > 0 && (unmatched.length > 0 || status === 'silent')) {
      matches = 0;
      for (const entry of entries.values()) {
        if (accepts(entry)) matches++;
        yield;
      }
    }
    return { name, entries, counts, matches, accepts };
  }

  private *instances(found: Found[], wanted: number, rights: Rights): Steps<Page<InstanceRow>> {
    const total = found.reduce((sum, { matches }) => sum + matches, 0);
    const page = lastPageAtMost(wanted, INSTANCES_PER_PAGE, total);
    const items: InstanceRow[] = [];
    let skip = page * INSTANCES_PER_PAGE;
    for (const { entries, matches, accepts } of found) {
      if (items.length === INSTANCES_PER_PAGE) break;
      if (skip >= matches) {
        skip -= matches;
        continue;
      }
      for (const id of ordered(entries)) {
        const entry = entries.get(id);
        if (entry && accepts(entry) && skip-- <= 0) items.push(instanceRow(entry, this.leases, rights));
        if (items.length === INSTANCES_PER_PAGE) break;
        yield;
      }
    }
    return { items, page, size: INSTANCES_PER_PAGE, total };
  }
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

function* spreadOf(entries: ReadonlyMap<string, Entry>): Steps<Spread> {
  const zones = new Map<string, number>();
  const amis = new Map<string, number>();
  const count = (counts: Map<string, number>, name: string | undefined): void => {
    if (name === undefined) return;
    const key = counts.has(name) || counts.size < MAX_SPREAD ? name : 'others';
    counts.set(key, (counts.get(key) ?? 0) + 1);
  };
  for (const { listed } of entries.values()) {
    count(zones, zoneOf(listed));
    count(amis, listed.dataCenter.metadata?.['ami-id']);
    yield;
  }
  return { zones: [...zones].sort(), amis: [...amis].sort() };
}
