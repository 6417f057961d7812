import type { ApplicationView, GroupView, Overview } from '../views.js';
import type { TypedSplit } from './api.js';
import { type Child, h } from './dom.js';
import { authorship, counted, number, percent } from './format.js';
import { hrefOf, searchFor } from './place.js';
import { bar, button, card, laneTag, roleNote, warning } from './widgets.js';

/** A key with more values than this, such as a pod's name, does not say anything about versions. */
const MOST_VALUES = 6;

/** The instances with one value under a key. It has a percentage if it is a group of the application's split. */
type Group = GroupView & { readonly percent?: number };

/** Builds the top of an application's page: its versions, and the share of the calls that each is given. */
export function releaseCard(application: ApplicationView, { now, user }: Overview): Element {
  const { name, lane, split, keys, versionKey, instances, mayOperate } = application;
  const likeliest = keys.find(({ key, groups }) => key === versionKey || groups.length <= MOST_VALUES);
  const shownKeys = new Set([split?.key ?? likeliest?.key, versionKey]);
  const actions = mayOperate && [
    split && button('clear-split', 'Clear the split', { 'data-key': 'clear' }),
    (split || instances > 0) &&
      button('split', split ? 'Change the split' : 'Set a split', { class: 'primary' }),
  ];
  return card(
    'release',
    [name, laneTag(lane), h('span', { class: 'count' }, counted(instances, 'instance'))],
    h('div', { class: 'actions' }, actions),
    h(
      'div',
      { class: 'body' },
      [...shownKeys].map((key) => key !== undefined && groupList(application, key)),
      split?.warnings.map((text) => warning(text)),
      h('p', { class: 'hint' }, stateOf(application, now)),
      !mayOperate && roleNote(user, [name], 'Changing the split'),
    ),
  );
}

/** Returns the values of one key: first the groups of the split, if that is its key, and then the other values. */
export function groupsOf({ split, keys }: ApplicationView, key: string): Group[] {
  const shared = split?.key === key ? split.groups : [];
  const found = keys.find((each) => each.key === key)?.groups ?? [];
  return [...shared, ...found.filter(({ value }) => !shared.some((group) => group.value === value))];
}

export function sizeOf(group: GroupView | undefined): string {
  return group?.instances ? `${number(group.up)} of ${number(group.instances)} up` : 'no instance';
}

/** Returns the split as it is written on the command line, such as `version=1:90 version=2:10`. */
export function splitText({ key, groups }: TypedSplit): string {
  return groups.map((group) => `${key}=${group.value}:${group.percent}`).join(' ');
}

function stateOf({ split, lane, instances }: ApplicationView, now: number): Child {
  if (split) return `Split by ${split.key}, set ${authorship(split.author, split.setAt, now)}.`;
  if (instances === 0) return 'It has no instance and no split.';
  if (!lane) return 'No split, so every instance that is up gets calls.';
  const ordinary = h('a', { href: hrefOf({ view: 'fleet', app: lane.service }) }, lane.service);
  return ['These instances get only the calls to ', ordinary, ` that are made in the lane ${lane.name}.`];
}

function groupList(application: ApplicationView, key: string): Element {
  const groups = groupsOf(application, key);
  const isSplit = application.split?.key === key;
  const rest = groups.reduce((left, { instances }) => left - instances, application.instances);
  const items = groups.map((group) => {
    const href = hrefOf({ view: 'fleet', app: application.name, q: searchFor(key, group.value) });
    const share = group.percent === undefined ? 'no group' : percent(group.percent);
    const lacksInstance = group.up === 0 && group.percent !== 0;
    return h(
      'li',
      { 'data-key': `=${group.value}` },
      h('a', { href }, `${key}=${group.value}`),
      isSplit && h('b', {}, share),
      h(
        'small',
        { class: lacksInstance && 'alarming' },
        sizeOf(group),
        group.percent === 0 && group.up > 0 && ', held out',
      ),
      isSplit && bar([['STARTING', (group.percent ?? 0) / 100]]),
    );
  });
  return h(
    'ul',
    { class: 'groups', 'aria-label': `Instances by ${key}`, 'data-key': key },
    items,
    rest > 0 && h('li', {}, h('span', {}, `Another or no ${key}`), h('small', {}, counted(rest, 'instance'))),
  );
}
