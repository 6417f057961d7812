import type { InstanceRow } from '../views.js';
import { type Child, h } from './dom.js';
import { causesOf, renewalOf, serviceButton, statusOf } from './instance-state.js';
import { bar, button, laneTag, link, table } from './widgets.js';

const HEADINGS = ['Instance', 'Status', 'Zone', 'Renewed', 'Metadata', 'Service'];
/** Splits an id after each separator, so that it is compared and emphasised in whole words. */
const AFTER_SEPARATOR = /(?<=[-.:_/])/;

export function instanceTable(instances: readonly InstanceRow[], now: number): Element {
  const rows = instances.map((instance) => {
    const siblings = instances.filter(({ app }) => app === instance.app).map(({ id }) => id);
    return instanceRow(instance, emphasised(instance.id, siblings), now);
  });
  return table('Instances', HEADINGS, rows);
}

/**
 * Tones down the start and the end that an id shares with all its siblings. Only that end is ever cut off for lack of
 * room, so what differs is always visible.
 */
function emphasised(id: string, siblings: readonly string[]): Child {
  if (siblings.length < 2) return id;
  const words = id.split(AFTER_SEPARATOR);
  const others = siblings.map((sibling) => sibling.split(AFTER_SEPARATOR));
  const isCommon = (index: number): boolean => others.every((other) => other.at(index) === words.at(index));
  let start = 0;
  while (start < words.length - 1 && isCommon(start)) start++;
  let end = words.length;
  while (end > start + 1 && isCommon(end - words.length - 1)) end--;
  return [
    h(
      'span',
      {},
      h('span', { class: 'common' }, words.slice(0, start).join('')),
      words.slice(start, end).join(''),
    ),
    h('span', { class: 'common tail' }, words.slice(end).join('')),
  ];
}

function instanceRow(instance: InstanceRow, name: Child, now: number): Element {
  const { app, id, address, zone, silent, leaseUsed, metadata, metadataCount } = instance;
  const more = metadataCount - metadata.length;
  return h(
    'tr',
    { 'data-key': JSON.stringify([app, id]) },
    h(
      'td',
      { class: 'name' },
      button('open', name, { class: 'plain', title: id, 'aria-label': id, 'data-app': app, 'data-id': id }),
      h(
        'small',
        { class: 'address', title: address },
        h('bdi', {}, app),
        ' · ',
        link(instance.statusPageUrl, address),
      ),
      causesOf(instance, now),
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
      laneTag(instance.lane),
      metadata.map(([key, value]) => h('span', { class: 'tag' }, `${key}=${value}`)),
      more > 0 && h('span', { class: 'tag' }, `+${more}`),
    ),
    h('td', { class: 'service' }, serviceButton(instance)),
  );
}
