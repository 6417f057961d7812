import type { Counts, Lane, Page, Pair } from '../views.js';
import { type Attributes, type Child, h, svg } from './dom.js';
import { listed, number, STATUSES } from './format.js';
import { filtered, hrefOf, MAX_SEARCH_CHARS, type Place } from './place.js';

export function card(key: string, title: Child, ...children: Child[]): Element {
  return h(
    'section',
    { class: `card ${key}`, 'data-key': key },
    h('h2', { tabindex: -1 }, title),
    ...children,
  );
}

export function pill(tone: string, text: string): Element {
  return h('span', { class: `pill ${tone}` }, text);
}

export function empty(title: string, ...advice: Child[]): Element {
  return h('div', { class: 'empty', 'data-key': 'empty' }, h('strong', {}, title), ...advice);
}

/**
 * Creates a link if `url` is an http or https URL, and otherwise returns the label as text. The URLs come
 * from registrations, so a `javascript:` URL must never become a link.
 */
export function link(url: string | undefined, label: string): Child {
  const target = url !== undefined && /^https?:\/\//i.test(url) && URL.canParse(url) && new URL(url);
  if (!target) return label;
  target.username = '';
  target.password = '';
  return h('a', { href: target.href, target: '_blank', rel: 'noopener noreferrer' }, label);
}

export function facts(pairs: readonly (Pair | readonly [string, Child])[]): Element {
  return h(
    'dl',
    {},
    pairs.map(([name, value]) => [h('dt', {}, name), h('dd', {}, value)]),
  );
}

export function table(name: string, headings: readonly string[], rows: Child): Element {
  const head = h(
    'tr',
    {},
    headings.map((heading) => h('th', { scope: 'col' }, heading)),
  );
  return h('table', { 'aria-label': name }, h('thead', {}, head), h('tbody', {}, rows));
}

/**
 * Draws a bar of coloured parts, each with its share of the width. It is an SVG, because the page's content
 * security policy forbids the inline styles that HTML elements would need for their widths.
 */
export function bar(parts: readonly (readonly [tone: string, share: number])[]): Element {
  let x = 0;
  const rects = parts.map(([tone, share]) => {
    x += share * 100;
    return svg('rect', { class: tone, x: `${x - share * 100}%`, width: `${share * 100}%`, height: '100%' });
  });
  return svg('svg', { class: 'bar', 'aria-hidden': true }, rects);
}

export function statusBar(counts: Counts): Element {
  const total = totalOf(counts) || 1;
  return bar(STATUSES.map((status) => [status, counts[status] / total]));
}

export function totalOf(counts: Counts): number {
  return STATUSES.reduce((sum, status) => sum + counts[status], 0);
}

/** Creates a button that `main.ts` handles by its `action`. The other attributes tell the handler what it is about. */
export function button(action: string, content: Child, more: Attributes = {}): Element {
  return h('button', { type: 'button', 'data-action': action, ...more }, content);
}

export function laneTag(lane: Lane | undefined): Child {
  return lane && h('span', { class: 'tag lane' }, `lane ${lane.name}`);
}

/** Stands where buttons are missing, and says what the login would need for them. */
export function roleNote(user: string | undefined, apps: readonly string[], task: string): Element {
  const login = user === undefined ? 'Your login' : `The login ${user}`;
  return h(
    'p',
    { class: 'hint', 'data-key': 'role' },
    `${task} needs the role `,
    h('code', {}, 'operate'),
    `. ${login} does not have it for ${listed(apps)}.`,
  );
}

export function warning(...text: Child[]): Element {
  return h('p', { class: 'notice OUT_OF_SERVICE' }, text);
}

/** Creates a field for text that is not prose, which a phone's keyboard must not capitalise or correct. */
export function textField(attributes: Attributes): Element {
  return h('input', { autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...attributes });
}

export function toolbar(
  place: Place,
  hint: string,
  field: 'status' | 'group',
  choices: readonly Pair[],
): Element {
  const search = { type: 'search', id: 'search', maxlength: MAX_SEARCH_CHARS };
  const chips = [['', 'All'], ...choices].map(([value, name]) => {
    const current = (place[field] ?? '') === value;
    return h(
      'a',
      { 'data-key': value, href: filtered(place, { [field]: value }), 'aria-current': current },
      name,
    );
  });
  return h(
    'div',
    { class: 'toolbar', 'data-key': 'toolbar' },
    textField({ ...search, placeholder: hint, 'aria-label': 'Search', 'aria-keyshortcuts': '/' }),
    h('nav', { class: 'chips', 'aria-label': 'Filter' }, chips),
  );
}

export function pager(
  place: Place,
  field: 'page' | 'appPage',
  { page, size, total }: Page<unknown>,
  what: string,
): Child {
  if (total <= size) return undefined;
  const step = (to: number, text: string): Element => {
    const beyond = to < 0 || to * size >= total;
    const href = hrefOf({ ...place, [field]: String(beyond ? page : to) });
    return h('a', { class: 'button', href, 'aria-disabled': beyond }, text);
  };
  const range = `${number(page * size + 1)}–${number(Math.min(total, (page + 1) * size))} of ${number(total)}`;
  return h(
    'nav',
    { class: 'pager', 'aria-label': `Pages of ${what}` },
    h('span', {}, range),
    step(page - 1, 'Back'),
    step(page + 1, 'Next'),
  );
}
