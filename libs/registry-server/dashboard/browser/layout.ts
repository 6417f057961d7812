import type { Snapshot } from './api.js';
import { type Child, h } from './dom.js';
import { eventsView } from './events-view.js';
import { fleetView } from './fleet-view.js';
import { moment } from './format.js';
import { nodeView } from './node-view.js';
import { notice, notices } from './notices.js';
import { hrefOf, type Place } from './place.js';
import { pill } from './widgets.js';

const TABS = { fleet: 'Fleet', events: 'Events', node: 'Node and peers' };

export function layout(place: Place, snapshot: Snapshot | undefined, failure: string | undefined): Child {
  const overview = snapshot?.overview;
  const stale = overview && `What you see is from ${moment(overview.now)}. `;
  const site =
    overview && [overview.environment, overview.datacenter, overview.user].filter(Boolean).join(' · ');
  const tabs = Object.entries(TABS).map(([view, name]) =>
    h('a', { href: hrefOf({ view }), 'aria-current': view === place.view && 'page' }, name),
  );
  return [
    h(
      'header',
      { class: 'top' },
      h('h1', {}, h('img', { src: new URL('icon.svg', import.meta.url).pathname, alt: '' }), 'Muster'),
      h('nav', { 'aria-label': 'Views' }, tabs),
      h('span', { class: 'site' }, site),
      h('span', { role: 'status' }, failure ? pill('DOWN', 'Not live') : overview && pill('UP', 'Live')),
      h('button', {
        type: 'button',
        class: 'theme',
        'data-action': 'theme',
        'aria-label': 'Switch between light and dark',
      }),
    ),
    h(
      'main',
      {},
      failure !== undefined && notice('DOWN', failure, stale, 'The page keeps trying.'),
      overview && notices(overview),
      snapshot && viewOf(place, snapshot),
    ),
  ];
}

export function titleOf({ overview }: Snapshot): string {
  return `${overview.preservation.active ? 'Self-preservation · ' : ''}Muster · ${overview.environment}`;
}

function viewOf(place: Place, { overview, fleet, events, node }: Snapshot): Child {
  if (fleet) return fleetView(place, overview, fleet);
  if (events) return eventsView(place, overview, events);
  return node && nodeView(overview, node);
}
