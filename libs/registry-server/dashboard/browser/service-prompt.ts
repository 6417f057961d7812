import type { PlannedStep, ServiceAction, ServicePlan } from '../views.js';
import { fetchPlan } from './api.js';
import { type Child, h } from './dom.js';
import { counted, listed, number } from './format.js';
import type { InstanceName, Place } from './place.js';
import { names, type Prompt, type Report } from './question.js';
import { carryOut } from './service-report.js';
import { warning } from './widgets.js';

/**
 * Asks before instances are taken out or put back. The registry's plan is fetched once, and the change is made to
 * exactly the instances that it names, whatever the filter would find by then.
 */
export class ServicePrompt implements Prompt {
  readonly loading: Promise<ServicePlan>;
  private plan: ServicePlan | undefined;

  private constructor(
    private readonly action: ServiceAction,
    subject: InstanceName | Place,
    /** The instance whose own button was pressed. It is shown at once, before the plan has arrived. */
    private readonly only: PlannedStep | undefined,
  ) {
    this.loading = fetchPlan(action, subject).then((plan) => {
      this.plan = plan;
      return plan;
    });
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
    return this.only ? 'Let this instance in?' : `Put ${counted(length, 'instance')} back?`;
  }

  get confirmation(): string | undefined {
    const { length } = this.targets;
    if (length === 0) return undefined;
    if (this.only) return this.action === 'take-out' ? 'Take out of service' : 'Let it in';
    return `${this.action === 'take-out' ? 'Take out' : 'Put back'} ${counted(length, 'instance')}`;
  }

  body(): Child {
    const { only, plan, targets } = this;
    const emptied = plan?.emptied ?? [];
    return [
      only
        ? h('p', {}, h('b', {}, only.id), ' of ', h('b', {}, only.app))
        : targets.length > 0 && names(targets.map(({ app, id }) => `${app} ${id}`)),
      emptied.length > 0 &&
        warning(
          h('strong', {}, `This leaves ${listed(emptied, 20)} with no instance that is up. `),
          'Calls will fail.',
        ),
      [...this.consequences(), ...(plan ? omissions(this.action, plan) : [])].map(
        (text) => text && h('p', {}, text),
      ),
    ];
  }

  async run(): Promise<Report | undefined> {
    const wasShown = this.plan !== undefined;
    const { targets, emptied } = await this.loading;
    if (targets.length === 0 || (!wasShown && emptied.length > 0)) return undefined;
    return carryOut(this.action, targets);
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
    const [letIn, stayOut] = [count('let-in'), count('remove-override')];
    return [
      letIn > 0 &&
        (only
          ? 'It reports itself as out of service. It gets the override UP, which outweighs that.'
          : `Reported as out of service by the instance itself, and let in with the override UP: ${number(letIn)}.`),
      letIn > 0 && 'A restart ends that override, and the instance must then be let in again.',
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
