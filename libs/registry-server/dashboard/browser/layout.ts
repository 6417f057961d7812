import type { Overview } from '../views.js';
import type { Snapshot } from './api.js';
import { type Child, h } from './dom.js';
import { eventsView } from './events-view.js';
import { fleetView } from './fleet-view.js';
import { moment } from './format.js';
import { nodeView } from './node-view.js';
import { notices } from './notices.js';
import { hrefOf, type Place } from './place.js';
import { empty, pill } from './widgets.js';

const TABS = { fleet: 'Fleet', events: 'Events', node: 'Node and peers' };

/**
 * Builds the whole page. `snapshot` is `undefined` if the registry has not answered for this place, and `outage` is
 * the reason why the page is not live.
 */
export function layout(
  place: Place,
  overview: Overview | undefined,
  snapshot: Snapshot | undefined,
  outage: string | undefined,
): Child {
  const site =
    overview && [overview.environment, overview.datacenter, overview.user].filter(Boolean).join(' · ');
  const tabs = Object.entries(TABS).map(([view, name]) =>
    h('a', { href: hrefOf({ view }), 'aria-current': view === place.view && 'page' }, name),
  );
  return [
    outageBanner(outage, overview),
    h(
      'header',
      { class: 'top' },
      h('h1', {}, h('img', { src: new URL('icon.svg', import.meta.url).pathname, alt: '' }), 'Muster'),
      h('nav', { 'aria-label': 'Views' }, tabs),
      h('span', { class: 'site' }, site),
      h('span', { role: 'status' }, outage ? pill('DOWN', 'Not live') : overview && pill('UP', 'Live')),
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
      overview && [notices(overview), viewOf(place, overview, snapshot)],
      !(overview && snapshot) && waiting(outage),
    ),
  ];
}

/** Builds the warning that stays at the top of the window, however far the page is scrolled. */
export function outageBanner(outage: string | undefined, overview: Overview | undefined): Child {
  if (outage === undefined) return undefined;
  return h(
    'p',
    { class: 'outage DOWN', role: 'alert', 'data-key': 'outage' },
    h('strong', {}, `Not live. ${outage}. `),
    overview && `It last answered at ${moment(overview.now)}. `,
    'The page keeps trying.',
  );
}

export function titleOf(overview: Overview | undefined, outage: string | undefined): string {
  const alarm = outage === undefined ? overview?.preservation.active && 'Self-preservation' : 'Not live';
  return [alarm, 'Muster', overview?.environment].filter(Boolean).join(' · ');
}

function viewOf(place: Place, overview: Overview, snapshot: Snapshot | undefined): Child {
  if (place.view === 'fleet') return fleetView(place, overview, snapshot?.fleet);
  if (place.view === 'events') return eventsView(place, overview, snapshot?.events);
  return snapshot?.node && nodeView(overview, snapshot.node);
}

function waiting(outage: string | undefined): Element {
  const text = outage === undefined ? 'Loading…' : 'Nothing can be shown here until the registry answers';
  return h('section', { class: 'card waiting', 'data-key': 'waiting' }, empty(text));
}
