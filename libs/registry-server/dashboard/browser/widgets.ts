import type { Counts, InstanceRow, Page, Pair } from '../views.js';
import { type Attributes, type Child, h, svg } from './dom.js';
import { duration, number, STATUS_NAMES, STATUSES } from './format.js';
import { filtered, hrefOf, type Place } from './place.js';

export function card(key: string, title: Child, ...children: Child[]): Element {
  return h('section', { class: `card ${key}`, 'data-key': key }, h('h2', {}, title), ...children);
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

export function statusOf({ status, override }: InstanceRow): Child {
  const note = override === status ? 'by override' : override && `override: ${STATUS_NAMES[override]}`;
  return [pill(status, STATUS_NAMES[status]), note && h('small', {}, note)];
}

export function renewalOf({ renewedAgoMs, silent }: InstanceRow): string {
  if (renewedAgoMs === undefined) return 'not since restart';
  return silent ? `silent for ${duration(renewedAgoMs)}` : `${duration(renewedAgoMs)} ago`;
}

export function actionButton(
  action: string,
  { app, id }: InstanceRow,
  text: string,
  more: Attributes = {},
): Element {
  return h(
    'button',
    { type: 'button', 'data-action': action, 'data-app': app, 'data-id': id, ...more },
    text,
  );
}

export function serviceButton(instance: InstanceRow): Child {
  if (!instance.mayOperate) return undefined;
  // An override to `UP` does not count as being taken out: it is how an operator admits an instance that
  // registered itself as `OUT_OF_SERVICE`.
  const isOut = instance.status === 'OUT_OF_SERVICE' || (instance.override ?? 'UP') !== 'UP';
  const [action, text] = isOut ? ['put-back', 'Put back'] : ['take-out', 'Take out'];
  return actionButton(action, instance, text, { 'aria-label': `${text} ${instance.id}` });
}

export function toolbar(
  place: Place,
  hint: string,
  field: 'status' | 'group',
  choices: readonly Pair[],
): Element {
  const search = { type: 'search', id: 'search', maxlength: 300, autocomplete: 'off', spellcheck: 'false' };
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
    h('input', { ...search, placeholder: hint, 'aria-label': 'Search', 'aria-keyshortcuts': '/' }),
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
