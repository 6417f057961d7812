import type { InstanceDetail, Overview } from '../views.js';
import { type Child, h } from './dom.js';
import { moment, percent } from './format.js';
import { causesOf, renewalOf, serviceButton, statusOf } from './instance-state.js';
import { hrefOf, type InstanceName } from './place.js';
import { button, facts, laneTag, link, roleNote } from './widgets.js';

/** Builds the side panel. `detail` is `undefined` while it is being fetched, and `null` for an instance that is gone. */
export function detailOf(
  { app, id }: InstanceName,
  detail: InstanceDetail | null | undefined,
  overview: Overview | undefined,
): Child {
  const close = button('close', 'Close', { 'data-key': 'close', autofocus: true });
  const application = h('small', {}, h('a', { href: hrefOf({ view: 'fleet', app }) }, app));
  const head = h('header', {}, h('div', {}, application, h('h2', { id: 'detail-title' }, id)), close);
  if (!detail || !overview)
    return [head, h('p', {}, detail === null ? 'This instance is no longer registered.' : 'Loading…')];
  const { share, overrideAt } = detail;
  const known: (readonly [string, Child])[] = [
    ['Renewed', renewalOf(detail)],
    ['Registered', moment(detail.registeredAt)],
    ['Override set', overrideAt !== undefined && moment(overrideAt)],
    ['Split', share && `${share.group} has ${percent(share.percent)} of the calls`],
    ...detail.facts,
  ];
  return [
    head,
    h('p', { class: 'state' }, statusOf(detail), laneTag(detail.lane), serviceButton(detail)),
    causesOf(detail, overview.now),
    !detail.mayOperate && roleNote(overview.user, [detail.app], 'Changing its service or its metadata'),
    facts(known.filter(([, value]) => value)),
    metadataOf(detail),
    section(
      'Links',
      detail.urls.map(([name, url]) => [name, link(url, url)]),
    ),
    section('Amazon', detail.amazon),
  ];
}

function metadataOf({ metadata, fixedKeys, mayOperate }: InstanceDetail): Child {
  const entries = metadata.map(([key, value]): [string, Child] => {
    const edit = fixedKeys.includes(key)
      ? h('small', {}, 'set by Muster')
      : mayOperate &&
        button('metadata', 'Edit', { 'data-entry': key, 'data-key': key, 'aria-label': `Edit ${key}` });
    return [key, [h('span', {}, value), edit]];
  });
  return h(
    'section',
    { class: 'entries' },
    h('header', {}, h('h3', {}, 'Metadata'), mayOperate && button('metadata', 'Add metadata')),
    facts(entries),
  );
}

function section(title: string, pairs: readonly (readonly [string, Child])[]): Child {
  return pairs.length > 0 && h('section', {}, h('h3', {}, title), facts(pairs));
}
