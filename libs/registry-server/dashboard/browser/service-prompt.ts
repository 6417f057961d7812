import type { PlannedStep, ServiceAction, ServicePlan, ServiceStep } from '../views.js';
import { fetchPlan } from './api.js';
import { type Child, h } from './dom.js';
import { counted, listed, number } from './format.js';
import type { InstanceName, Place } from './place.js';
import { names, type Prompt, type Report } from './question.js';
import { carryOut, setsOverrideUp } from './service-report.js';
import { warning } from './widgets.js';

/** What the list says beside an instance whose step does something other than the dialog's title. */
const NOTES: Readonly<Partial<Record<ServiceStep, string>>> = {
  'let-in': ' (is let in with the override UP)',
  'override-up': ' (gets the override UP, but the split holds it out)',
  'remove-override': ' (stays out)',
};

/**
 * Asks before instances are taken out or put back. The registry's plan is fetched once, and the change is made to
 * exactly the instances that it names, whatever the filter would find by then. Only a refusal fetches it again.
 */
export class ServicePrompt implements Prompt {
  readonly loading: Promise<void>;
  private plan: ServicePlan | undefined;

  private constructor(
    private readonly action: ServiceAction,
    private readonly subject: InstanceName | Place,
    /** The instance whose own button was pressed. It is shown at once, before the plan has arrived. */
    private readonly only: PlannedStep | undefined,
  ) {
    this.loading = this.review();
  }

  static forOne(target: PlannedStep): ServicePrompt {
    const { app, id, step } = target;
    return new ServicePrompt(step === 'take-out' ? step : 'put-back', { app, id }, target);
  }

  static forList(action: ServiceAction, { q, status, app }: Place): ServicePrompt {
    return new ServicePrompt(action, { q, status, app }, undefined);
  }

  get title(): string {
    const { length } = this.targets;
    if (length === 0) return this.plan ? 'There is nothing to change' : 'Finding the instances…';
    if (this.action === 'take-out')
      return `Take ${this.only ? 'this instance' : counted(length, 'instance')} out of service?`;
    if (this.only?.step === 'override-up') return 'Give this instance the override UP?';
    return this.only ? 'Let this instance in?' : `Put ${counted(length, 'instance')} back?`;
  }

  get confirmation(): string | undefined {
    const { length } = this.targets;
    if (length === 0) return undefined;
    if (this.only?.step === 'override-up') return 'Set the override';
    if (this.only) return this.action === 'take-out' ? 'Take out of service' : 'Let it in';
    return `${this.action === 'take-out' ? 'Take out' : 'Put back'} ${counted(length, 'instance')}`;
  }

  body(): Child {
    const { only, plan, targets } = this;
    const { emptied = [], ungrouped = [] } = plan ?? {};
    // The instances that are let in against their own report come first, since a long list scrolls.
    const sorted = targets.toSorted(
      (a, b) => Number(setsOverrideUp(b.step)) - Number(setsOverrideUp(a.step)),
    );
    return [
      only
        ? h('p', {}, h('b', {}, only.id), ' of ', h('b', {}, only.app))
        : targets.length > 0 && names(sorted.map(({ app, id, step }) => `${app} ${id}${NOTES[step] ?? ''}`)),
      emptied.length > 0 &&
        warning(
          h('strong', {}, `This leaves ${listed(emptied, 20)} with no instance that is up. `),
          'Calls will fail.',
        ),
      ungrouped.length > 0 &&
        warning(
          h(
            'strong',
            {},
            `This leaves ${listed(ungrouped, 20)} with no instance in a group above 0\u00a0%. `,
          ),
          'The instances in no group will take all calls.',
        ),
      [...this.consequences(), ...(plan ? omissions(this.action, plan) : [])].map(
        (text) => text && h('p', {}, text),
      ),
    ];
  }

  async run(): Promise<Report | undefined> {
    const shown = this.plan;
    await this.loading;
    return this.targets.length === 0 ? undefined : carryOut(this.targets, shown);
  }

  async review(): Promise<void> {
    const plan = await fetchPlan(this.action, this.subject);
    // A row's button stands for one step, and must not turn into another.
    this.plan = { ...plan, targets: plan.targets.filter(({ step }) => step === (this.only?.step ?? step)) };
  }

  private get targets(): readonly PlannedStep[] {
    return this.plan?.targets ?? (this.only ? [this.only] : []);
  }

  private consequences(): (string | false)[] {
    const { targets, only } = this;
    if (targets.length === 0)
      return [only !== undefined && 'It has changed or left since the list was shown.'];
    if (this.action === 'take-out') return takingOut(targets.length, this.plan?.probed ?? 0);
    const count = (wanted: string): number => targets.filter(({ step }) => step === wanted).length;
    const [letIn, held, stayOut] = [count('let-in'), count('override-up'), count('remove-override')];
    return [
      letIn + held > 0 &&
        (only
          ? 'It reports itself as out of service. It gets the override UP, which outweighs that.'
          : `Reported as out of service by the instance itself, and given the override UP: ${number(letIn + held)}.`),
      held > 0 &&
        `No override outweighs a split, so ${only ? 'it gets' : `${number(held)} of them will get`} no calls while the split holds.`,
      letIn + held > 0 && 'A restart ends that override, and it must then be set again.',
      stayOut > 0 &&
        `Not up even without the override, being down, starting or held by a split: ${number(stayOut)}.`,
    ];
  }
}

function takingOut(count: number, probed: number): (string | false)[] {
  const subject = count === 1 ? 'It' : 'Each';
  return [
    `${subject} keeps running and stays listed, but clients stop calling it until it is put back.`,
    probed < count &&
      'A restart undoes this, unless the instance crashes and returns under the same id before its lease ends. ' +
        'To keep a version out through restarts, give it 0\u00a0% in a split.',
    probed > 0 && 'An instance that the registry probes stays out through a restart.',
  ];
}

function omissions(action: ServiceAction, { skipped }: ServicePlan): (string | false)[] {
  const { needless, held, forbidden } = skipped;
  const state = action === 'take-out' ? 'already out of service' : 'not taken out';
  return [
    needless > 0 && `Left alone: ${counted(needless, 'instance')} ${state}.`,
    held > 0 &&
      `Left alone: ${counted(held, 'instance')} held by a split. Only a change of the split lets those in.`,
    forbidden > 0 &&
      `Left alone: ${counted(forbidden, 'instance')} for which your login lacks the role operate.`,
  ];
}
