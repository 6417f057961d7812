import type { InstanceRow, ServiceStep } from '../views.js';
import { type Child, h } from './dom.js';
import { authorship, duration, moment, percent, STATUS_NAMES } from './format.js';
import { setsOverrideUp } from './service-report.js';
import { button, pill } from './widgets.js';

const STEP_NAMES: Readonly<Record<ServiceStep, string>> = {
  'take-out': 'Take out',
  'put-back': 'Put back',
  'let-in': 'Let in',
  'override-up': 'Override to UP',
  'remove-override': 'Remove override',
  'remove-up': 'Remove override',
};

export function statusOf({ status }: InstanceRow): Element {
  return pill(status, STATUS_NAMES[status]);
}

/** Says why the instance has its status, where that is not simply because it is running. */
export function causesOf(instance: InstanceRow, now: number): Child {
  const { status, override, overrideBy, overrideAt = now, isHeld, share, step } = instance;
  const place = share ? `${share.group} has ${percent(share.percent)}` : 'it is in no group';
  return [
    override !== undefined &&
      h(
        'small',
        { class: 'cause', title: moment(overrideAt) },
        override === status && override === 'OUT_OF_SERVICE' ? 'Taken out' : `Overridden to ${override}`,
        ` ${authorship(overrideBy, overrideAt, now)}`,
      ),
    isHeld && h('small', { class: 'cause' }, `Held out by the split: ${place}`),
    setsOverrideUp(step) && h('small', { class: 'cause' }, 'Reports itself as out of service'),
    step === 'override-up' && h('small', { class: 'cause' }, `The split would hold it out too: ${place}`),
  ];
}

export function renewalOf({ renewedAgoMs, silent }: InstanceRow): string {
  if (renewedAgoMs === undefined) return 'not since restart';
  return silent ? `silent for ${duration(renewedAgoMs)}` : `${duration(renewedAgoMs)} ago`;
}

export function serviceButton({ app, id, step, mayOperate }: InstanceRow): Child {
  const text = STEP_NAMES[step];
  const about = { 'data-app': app, 'data-id': id, 'data-step': step, 'aria-label': `${text} ${id}` };
  return mayOperate && button('step', text, about);
}
