import type { Overview } from '../views.js';
import { renewalChart } from './chart.js';
import { type Child, h } from './dom.js';
import { counted, number } from './format.js';
import { preservationRule } from './notices.js';
import { card, statusBar } from './widgets.js';

export function summary(overview: Overview): Element {
  const { instances, applications, counts, silent, preservation, peers } = overview;
  const reachable = peers.filter((peer) => peer.reachable).length;
  const state = preservation.enabled ? 'Standing by' : 'Off';
  return h(
    'div',
    { class: 'summary', 'data-key': 'summary' },
    tile(
      'Instances',
      number(instances),
      false,
      statusBar(counts),
      `${number(counts.UP)} up, in ${counted(applications, 'application')}`,
    ),
    tile(
      'Silent',
      number(silent),
      silent > 0,
      silent > 0 ? 'Listed, but late with a renewal.' : 'Nobody is late with a renewal.',
    ),
    tile(
      'Self-preservation',
      preservation.active ? 'On' : state,
      preservation.active || !preservation.enabled,
      preservationRule(overview),
    ),
    peers.length === 0
      ? tile('Peers', 'None', false, 'This node stands alone.')
      : tile(
          'Peers',
          `${reachable} of ${peers.length}`,
          reachable < peers.length,
          h('a', { href: '#view=node' }, 'Reachable from this node'),
        ),
    renewalChart(overview),
  );
}

function tile(title: string, value: string, alarming: boolean, ...text: Child[]): Element {
  return card(
    `tile ${title.toLowerCase()}-tile`,
    title,
    h('b', { class: alarming && 'alarming' }, value),
    h('p', {}, text),
  );
}
