import type { Overview } from '../views.js';
import { type Child, h } from './dom.js';
import { counted, duration, number } from './format.js';

function notice(tone: 'DOWN' | 'OUT_OF_SERVICE', title: string, ...text: Child[]): Element {
  return h('div', { class: `notice ${tone}`, 'data-key': title }, h('strong', {}, title), h('p', {}, text));
}

/**
 * Builds the warnings at the top of the page: self-preservation or mass eviction, a node that is not ready,
 * and failing health checks. Each means that the rest of the page may not show the true state of the fleet.
 */
export function notices(overview: Overview): Child {
  const waiting =
    'It is getting a copy of the registry from its cluster, and refuses lists until it has one.';
  return [
    preservationNotice(overview),
    !overview.ready && notice('OUT_OF_SERVICE', 'This node is not ready', waiting),
    overview.troubles.map(([part, details]) => notice('OUT_OF_SERVICE', `${part} needs attention`, details)),
  ];
}

function preservationNotice({ preservation }: Overview): Child {
  const { active, enabled, massLoss, remainingMs, onlyFor } = preservation;
  const { silent, instances } = preservation.tally;
  const loss = `${number(silent)} of ${counted(instances, 'instance')} have stopped renewing. `;
  const list = h('a', { href: '#view=fleet&status=silent' }, 'Show the silent instances');
  if (active) {
    const when = remainingMs > 0 ? `in ${duration(remainingMs)} if` : 'once';
    return notice(
      'OUT_OF_SERVICE',
      `Self-preservation is on: eviction has stopped${onlyFor ? ` for ${onlyFor.join(', ')}` : ''}`,
      loss,
      'So many at once is more likely a network fault than a wave of crashes, so they stay listed and clients may still call them. ',
      `This ends when they return, or ${when} the others are renewing steadily. `,
      list,
    );
  }
  if (!massLoss) return undefined;
  const why = enabled
    ? 'They did not return while the others kept renewing, so they are taken for dead. '
    : 'Self-preservation is switched off, so they go even if only the network is at fault. ';
  return notice('DOWN', 'Many instances are being evicted', loss, why, list);
}

export function preservationRule({ preservation }: Overview): string {
  const { enabled, toleratedPercent, alwaysJustDead } = preservation;
  if (!enabled) return 'Switched off. Expired leases are evicted even when the network is at fault.';
  return `Eviction stops if over ${toleratedPercent}\u00a0% of the instances, and more than ${alwaysJustDead}, go silent.`;
}
