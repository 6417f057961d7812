import type { Overview, Pair, PeerView } from '../views.js';
import { type Child, h } from './dom.js';
import { duration, moment, number } from './format.js';
import { card, empty, facts, link, pill, table } from './widgets.js';

const HEADINGS = ['Peer', 'State', 'Last contact', 'Lag', 'Queued', 'Dropped'];

export function nodeView(overview: Overview, node: readonly Pair[]): Child {
  const { peers, now, environment, datacenter, uptimeMs, preservation } = overview;
  return [
    card(
      'peers',
      'Peers',
      peers.length === 0
        ? empty(
            'This node stands alone',
            h('p', {}, 'List the other nodes in eureka.client.service-url.defaultZone.'),
          )
        : table(
            'Peers',
            HEADINGS,
            peers.map((peer) => peerRow(peer, now)),
          ),
    ),
    card(
      'node',
      'This node',
      facts([
        ['Environment', environment],
        ['Data centre', datacenter],
        ['Time', moment(now)],
        ['Uptime', duration(uptimeMs)],
        ['Leases expire', preservation.active ? 'No, self-preservation is on' : 'Yes'],
        ...node,
      ]),
    ),
  ];
}

function peerRow(
  { url, kind, reachable, lastContactAt, lagMs, queued, dropped, lastError }: PeerView,
  now: number,
): Element {
  const metric = (label: string, text: string): Element => h('td', { 'data-label': label }, text);
  return h(
    'tr',
    { 'data-key': url },
    h(
      'td',
      { class: 'name' },
      link(url.replace(/eureka\/?$/, ''), url),
      h('small', {}, lastError ? `${kind} · ${lastError}` : kind),
    ),
    h('td', {}, reachable ? pill('UP', 'Reachable') : pill('DOWN', 'Unreachable')),
    metric('Last contact', lastContactAt === undefined ? 'never' : `${duration(now - lastContactAt)} ago`),
    metric('Lag', lagMs < 1000 ? `${Math.round(lagMs)} ms` : duration(lagMs)),
    metric('Queued', number(queued)),
    metric('Dropped', number(dropped)),
  );
}
