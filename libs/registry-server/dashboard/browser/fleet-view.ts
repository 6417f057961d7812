import type { ApplicationRow, Fleet, Overview, Page, Pair, Spread } from '../views.js';
import { type Child, h } from './dom.js';
import { number, STATUS_NAMES, STATUSES } from './format.js';
import { instanceTable } from './instance-table.js';
import { hrefOf, type Place } from './place.js';
import { releaseCard } from './release-card.js';
import { summary } from './summary.js';
import { button, card, empty, laneTag, pager, roleNote, statusBar, toolbar, totalOf } from './widgets.js';

/** Builds the list of instances. Without `fleet`, which has not arrived yet, it shows only the search and the filters. */
export function fleetView(place: Place, overview: Overview, fleet: Fleet | undefined): Child {
  const top = place.app === undefined && summary(overview);
  if (top && fleet && overview.instances === 0 && fleet.instances.total === 0)
    return [top, card('welcome', 'Instances', welcome())];
  return [
    top,
    toolbar(place, 'Search by name, host or key=value', 'status', filtersOf(place, overview, fleet)),
    fleet &&
      h(
        'div',
        { class: 'fleet', 'data-key': 'fleet' },
        applicationList(place, fleet.applications),
        h(
          'div',
          { class: 'stack' },
          fleet.application && releaseCard(fleet.application, overview),
          instanceList(place, overview, fleet),
        ),
      ),
  ];
}

/** The filters on offer are those of the whole fleet, so that they do not come and go while a search is typed. */
function filtersOf(place: Place, overview: Overview, fleet: Fleet | undefined): Pair[] {
  const label = (name: string, count: number | undefined): string =>
    count === undefined ? name : `${name} ${number(count)}`;
  const statuses = STATUSES.filter((status) => overview.counts[status] > 0 || status === place.status);
  return [
    ...statuses.map((status): Pair => [status, label(STATUS_NAMES[status], fleet?.counts[status])]),
    ['silent', label('Silent', fleet?.silent)],
  ];
}

function welcome(): Element {
  const serviceUrl = new URL('../../../', import.meta.url);
  return empty(
    'Nothing has registered yet',
    h('p', {}, 'Point a Nest or Spring service at this registry, and it will appear here.'),
    h('code', {}, `eureka.client.service-url.defaultZone=${serviceUrl.origin}${serviceUrl.pathname}`),
  );
}

function applicationList(place: Place, applications: Page<ApplicationRow>): Element {
  const item = (app: string | undefined, ...content: Child[]): Element => {
    const href = hrefOf({ ...place, app, page: undefined });
    return h('li', { 'data-key': app ?? '' }, h('a', { href, 'aria-current': place.app === app }, content));
  };
  const items = applications.items.map(({ name, lane, counts, matches, matchCounts, hasSplit }) => {
    const tally =
      place.q || place.status
        ? `${number(matches)} found`
        : `${number(counts.UP)}/${number(totalOf(counts))} up`;
    const tags = [laneTag(lane), hasSplit && h('span', { class: 'tag split' }, 'split')];
    return item(
      name,
      h('span', { class: 'label' }, lane?.service ?? name, ' ', tags),
      h('small', { class: counts.UP === 0 && 'alarming' }, tally),
      statusBar(matchCounts),
    );
  });
  return card(
    'applications',
    ['Applications', h('span', { class: 'count' }, number(applications.total))],
    button('skip', 'Skip to the instances', { class: 'skip' }),
    h('ul', {}, item(undefined, h('span', {}, 'All')), items),
    pager(place, 'appPage', applications, 'applications'),
  );
}

function instanceList(place: Place, { now, user }: Overview, fleet: Fleet): Element {
  const { instances, spread, bulk, bulkLimit } = fleet;
  const isFiltered = Boolean(place.q?.trim() || place.status || place.app);
  const barred = new Set(instances.items.filter(({ mayOperate }) => !mayOperate).map(({ app }) => app));
  const bulkButton = (step: 'take-out' | 'put-back', text: string): Child =>
    bulk &&
    bulk[step] > 0 &&
    button('bulk', `${text} ${number(bulk[step])}…`, { 'data-step': step, 'data-key': step });
  return card(
    'instances',
    [isFiltered ? 'Instances' : 'All instances', h('span', { class: 'count' }, number(instances.total))],
    h('div', { class: 'actions' }, bulkButton('put-back', 'Put back'), bulkButton('take-out', 'Take out')),
    spread && spreadOf(spread),
    barred.size > 0
      ? roleNote(user, [...barred], 'Taking instances out or putting them back')
      : isFiltered &&
          !bulk &&
          h(
            'p',
            { class: 'hint' },
            `Narrow the list to ${number(bulkLimit)} instances to change them all at once.`,
          ),
    instances.total === 0
      ? empty('No instance matches', h('a', { href: '#view=fleet' }, 'Clear the search and the filters'))
      : instanceTable(instances.items, now),
    pager(place, 'page', instances, 'instances'),
  );
}

function spreadOf({ zones, amis }: Spread): Child {
  const tags = [...zones, ...amis].map(([name, count]) =>
    h('span', { class: 'tag' }, `${name} × ${number(count)}`),
  );
  return tags.length > 0 && h('p', { class: 'spread' }, tags);
}
