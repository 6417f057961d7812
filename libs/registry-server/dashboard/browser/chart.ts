import type { Overview, RenewalPoint } from '../views.js';
import { h, svg } from './dom.js';
import { number, timeOfDay } from './format.js';
import { card } from './widgets.js';

const SHORTEST_SPAN_MS = 5 * 60_000;

export function renewalChart({ renewals, now, uptimeMs }: Overview): Element {
  const { history, lastMinute, threshold } = renewals;
  const from = Math.min(history[0]?.at ?? now, now - SHORTEST_SPAN_MS);
  const top = roundUp(
    1.05 * Math.max(2, ...history.flatMap((point) => [point.renewalsLastMinute, point.threshold])),
  );
  const xOf = ({ at }: RenewalPoint): string => ((100 * (at - from)) / (now - from)).toFixed(2);
  const line = (read: (point: RenewalPoint) => number): string =>
    history.map((point) => `${xOf(point)},${(100 - (100 * read(point)) / top).toFixed(2)}`).join(' ');
  const measured = line((point) => point.renewalsLastMinute);
  const [first, last] = [history[0], history.at(-1)];
  const label = `${number(lastMinute)} renewals in the last minute, against a threshold of ${number(threshold)}`;
  const legend = h(
    'span',
    { class: 'legend' },
    uptimeMs < 65_000 && h('span', { 'data-key': 'early' }, 'still counting the first minute'),
    h('span', { class: 'measured' }, 'Last minute ', h('b', {}, number(lastMinute))),
    h('span', { class: 'threshold' }, 'Threshold ', h('b', {}, number(threshold))),
  );
  return card(
    'renewals',
    ['Renewals per minute', legend],
    h(
      'div',
      { class: 'chart', role: 'img', 'aria-label': label },
      h(
        'div',
        { class: 'y' },
        [top, top / 2, 0].map((value) => h('span', {}, number(value))),
      ),
      svg(
        'svg',
        { viewBox: '0 0 100 100', preserveAspectRatio: 'none' },
        svg('path', { class: 'grid', d: 'M0 0H100M0 50H100M0 100H100' }),
        first && last && svg('polygon', { points: `${xOf(first)},100 ${measured} ${xOf(last)},100` }),
        svg('polyline', { class: 'threshold', points: line((point) => point.threshold) }),
        svg('polyline', { class: 'measured', points: measured }),
      ),
      h(
        'div',
        { class: 'x' },
        [from, (from + now) / 2, now].map((at) => h('span', {}, timeOfDay(at))),
      ),
    ),
  );
}

/**
 * Rounds the top of the chart's axis up to a round, even number, so that the label halfway up is a whole
 * number too.
 */
function roundUp(value: number): number {
  const step = Math.max(2, 10 ** Math.floor(Math.log10(value)) / 5);
  return Math.ceil(value / step) * step;
}
