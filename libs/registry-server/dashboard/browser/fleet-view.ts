import type { ApplicationRow, Fleet, InstanceRow, Overview, Page, Pair, Spread } from '../views.js';
import { type Child, h } from './dom.js';
import { number, STATUS_NAMES, STATUSES } from './format.js';
import { hrefOf, type Place } from './place.js';
import { summary } from './summary.js';
import {
  actionButton,
  bar,
  card,
  empty,
  link,
  pager,
  renewalOf,
  serviceButton,
  statusBar,
  statusOf,
  table,
  toolbar,
  totalOf,
} from './widgets.js';

const HEADINGS = ['Instance', 'Status', 'Zone', 'Renewed', 'Metadata', 'Service'];

export function fleetView(
  place: Place,
  overview: Overview,
  { applications, instances, spread }: Fleet,
): Child {
  if (overview.instances === 0) return [summary(overview), card('welcome', 'Instances', welcome())];
  const filters: Pair[] = [
    ...STATUSES.filter((status) => overview.counts[status] > 0 || status === place.status).map(
      (status): Pair => [status, `${STATUS_NAMES[status]} ${number(overview.counts[status])}`],
    ),
    ['silent', `Silent ${number(overview.silent)}`],
  ];
  return [
    summary(overview),
    toolbar(place, 'Search by name, host or key=value', 'status', filters),
    h(
      'div',
      { class: 'fleet', 'data-key': 'fleet' },
      applicationList(place, applications),
      card(
        'instances',
        [place.app ?? 'All instances', h('span', { class: 'count' }, number(instances.total))],
        spread && spreadOf(spread),
        instances.total === 0
          ? empty('No instance matches', h('a', { href: '#view=fleet' }, 'Clear the search and the filters'))
          : table('Instances', HEADINGS, instances.items.map(instanceRow)),
        pager(place, 'page', instances, 'instances'),
      ),
    ),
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
  const items = applications.items.map(({ name, counts, matches }) => {
    const tally =
      place.q || place.status
        ? `${number(matches)} found`
        : `${number(counts.UP)}/${number(totalOf(counts))} up`;
    const tone = counts.UP === 0 && 'alarming';
    return item(
      name,
      h('span', { title: name }, name),
      h('small', { class: tone }, tally),
      statusBar(counts),
    );
  });
  return card(
    'applications',
    ['Applications', h('span', { class: 'count' }, number(applications.total))],
    h('button', { type: 'button', class: 'skip', 'data-action': 'skip' }, 'Skip to the instances'),
    h('ul', {}, item(undefined, h('span', {}, 'All')), items),
    pager(place, 'appPage', applications, 'applications'),
  );
}

function spreadOf({ zones, amis }: Spread): Child {
  const tags = [...zones, ...amis].map(([name, count]) =>
    h('span', { class: 'tag' }, `${name} × ${number(count)}`),
  );
  return tags.length > 0 && h('p', { class: 'spread' }, tags);
}

function instanceRow(instance: InstanceRow): Element {
  const { app, id, address, zone, silent, leaseUsed, metadata, metadataCount } = instance;
  const more = metadataCount - metadata.length;
  return h(
    'tr',
    { 'data-key': JSON.stringify([app, id]) },
    h(
      'td',
      { class: 'name' },
      actionButton('open', instance, id, { class: 'plain', title: id }),
      h('small', {}, h('bdi', {}, app), ' · ', link(instance.statusPageUrl, address)),
    ),
    h('td', {}, statusOf(instance)),
    h('td', { class: 'zone' }, zone),
    h(
      'td',
      { class: silent ? 'lease alarming' : 'lease' },
      renewalOf(instance),
      bar([[silent ? 'OUT_OF_SERVICE' : 'UNKNOWN', leaseUsed]]),
    ),
    h(
      'td',
      { class: 'metadata' },
      metadata.map(([key, value]) => h('span', { class: 'tag' }, `${key}=${value}`)),
      more > 0 && h('span', { class: 'tag' }, `+${more}`),
    ),
    h('td', { class: 'service' }, serviceButton(instance)),
  );
}
