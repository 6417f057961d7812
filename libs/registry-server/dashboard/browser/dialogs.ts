import type { InstanceDetail } from '../views.js';
import type { InstanceName } from './api.js';
import { type Child, h } from './dom.js';
import { moment } from './format.js';
import { facts, link, renewalOf, serviceButton, statusOf } from './widgets.js';

export function detailOf({ app, id }: InstanceName, detail: InstanceDetail | null | undefined): Child {
  const close = h('button', { type: 'button', 'data-action': 'close', 'data-key': 'close' }, 'Close');
  const head = h('header', {}, h('div', {}, h('small', {}, app), h('h2', { id: 'detail-title' }, id)), close);
  if (!detail)
    return [head, h('p', {}, detail === null ? 'This instance is no longer registered.' : 'Loading…')];
  return [
    head,
    h('p', { class: 'state' }, statusOf(detail), serviceButton(detail)),
    facts([['Renewed', renewalOf(detail)], ['Registered', moment(detail.registeredAt)], ...detail.facts]),
    section(
      'Links',
      detail.urls.map(([name, url]) => [name, link(url, url)]),
    ),
    section('Metadata', detail.metadata),
    section('Amazon', detail.amazon),
  ];
}

export function confirmationOf({ app, id }: InstanceName): Child {
  return [
    h('h2', { id: 'confirm-title' }, 'Take this instance out of service?'),
    h('p', {}, h('b', {}, id), ' of ', h('b', {}, app)),
    h('p', {}, 'It keeps running and stays listed, but clients stop calling it until it is put back.'),
    h(
      'footer',
      {},
      h('button', { type: 'button', 'data-action': 'close' }, 'Cancel'),
      h(
        'button',
        { type: 'button', class: 'primary', 'data-action': 'confirm', 'data-app': app, 'data-id': id },
        'Take out of service',
      ),
    ),
  ];
}

function section(title: string, pairs: readonly (readonly [string, Child])[]): Child {
  return pairs.length > 0 && [h('h3', {}, title), facts(pairs)];
}
