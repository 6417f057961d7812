import type { EventGroup, EventRow, Overview, Page } from '../views.js';
import { type Child, h } from './dom.js';
import { duration, moment, number } from './format.js';
import { hrefOf, hrefOfInstance, type Place } from './place.js';
import { card, empty, pager, pill, table, toolbar } from './widgets.js';

const GROUPS: Readonly<Record<EventGroup, readonly [tone: string, one: string, many: string]>> = {
  registered: ['UP', 'Registered', 'Registrations'],
  cancelled: ['DOWN', 'Left', 'Cancellations and evictions'],
  changed: ['STARTING', 'Changed', 'Overrides, splits and other changes'],
};

export function eventsView(place: Place, { now }: Overview, events: Page<EventRow> | undefined): Child {
  const filters = Object.entries(GROUPS).map(([group, [, , name]]) => [group, name] as const);
  return [
    toolbar(place, 'Search events', 'group', filters),
    events &&
      card(
        'events',
        ['Recent events', h('span', { class: 'count' }, number(events.total))],
        events.total === 0
          ? empty('No events', h('p', {}, 'This node keeps the last thousand of each kind.'))
          : table(
              'Events',
              ['When', 'Kind', 'Event'],
              events.items.map((event) => eventRow(event, place, now)),
            ),
        pager(place, 'page', events, 'events'),
      ),
  ];
}

function eventRow({ at, group, app, id, text }: EventRow, place: Place, now: number): Element {
  const [tone, name] = GROUPS[group];
  const subject = app !== undefined && [
    h('a', { href: hrefOf({ view: 'fleet', app }) }, app),
    ' ',
    id !== undefined && [h('a', { class: 'subject', href: hrefOfInstance(place, { app, id }) }, id), ' '],
  ];
  return h(
    'tr',
    { 'data-key': JSON.stringify([at, group, app, id]) },
    h('td', {}, moment(at), h('small', {}, `${duration(now - at)} ago`)),
    h('td', {}, pill(tone, name)),
    h('td', { class: 'name' }, subject, text),
  );
}
