import type { Fallout, PlannedStep, ServiceOutcome, ServicePlan, ServiceStep } from '../views.js';
import { changeService, NoAnswerError, UnseenStateError } from './api.js';
import { counted, number, reasonOf, STATUS_NAMES } from './format.js';
import type { Report } from './question.js';

/** The registry takes no more ids than this in one request. */
const IDS_PER_REQUEST = 200;

const SUCCESSES: Readonly<Record<ServiceStep, string>> = {
  'take-out': 'was taken out of service',
  'put-back': 'was put back',
  'remove-override': 'was put back',
  'let-in': 'was let in with the override UP',
  'override-up': 'was let in with the override UP',
  'remove-up': 'no longer has the override UP',
};

/** The state of an instance, by the step that fits it. */
const STATES: Readonly<Record<ServiceStep, string>> = {
  'take-out': 'no override keeps it out now',
  'put-back': 'it would now get calls without its override',
  'remove-override': 'it would now stay out even without its override',
  'let-in': 'it now reports itself as out of service, and no split holds it out',
  'override-up': 'it now reports itself as out of service, and the split would hold it out too',
  'remove-up': 'it now has the override UP, and the split holds it out',
};

export function setsOverrideUp(step: ServiceStep): boolean {
  return step === 'let-in' || step === 'override-up';
}

/**
 * Takes each target's step, and reports the state that the registry gave for it afterwards. `shown` has the warnings
 * that the operator saw. Rejects with `UnseenStateError` if the very first request needs another warning.
 */
export async function carryOut(
  targets: readonly PlannedStep[],
  shown?: Pick<ServicePlan, Fallout>,
): Promise<Report> {
  const problems: string[] = [];
  let isCutOff = false;
  for (const [index, { app, steps }] of requestsFor(targets).entries()) {
    try {
      if (isCutOff) throw new Error('It was not tried, because the registry had stopped answering');
      const warned = (['emptied', 'ungrouped'] as const).find((fallout) => shown?.[fallout].includes(app));
      const outcomes = await changeService(app, steps, warned);
      for (const [position, { id, step }] of steps.entries()) {
        const problem = problemWith(step, outcomes[position]);
        if (problem) problems.push(`${id} ${problem}.`);
      }
    } catch (error) {
      const isUnseen = error instanceof UnseenStateError;
      if (isUnseen && index === 0) throw error;
      isCutOff ||= error instanceof NoAnswerError;
      problems.push(
        ...steps.map(({ id }) => `${id}${isUnseen ? ' was left alone.' : ':'} ${reasonOf(error)}`),
      );
    }
  }
  const [first] = targets;
  if (first && targets.length === 1) return { text: problems[0] ?? `${first.id} ${SUCCESSES[first.step]}.` };
  const verb = first?.step === 'take-out' ? 'taken out of service' : 'put back';
  const done = targets.length - problems.length;
  const part = problems.length > 0 ? `${number(done)} of ` : '';
  return {
    text: `${part}${counted(targets.length, 'instance')} ${done === 1 ? 'was' : 'were'} ${verb}.`,
    problems,
  };
}

function requestsFor(targets: readonly PlannedStep[]): { app: string; steps: PlannedStep[] }[] {
  const requests: { app: string; steps: PlannedStep[] }[] = [];
  for (const target of targets) {
    const last = requests.at(-1);
    if (last?.app === target.app && last.steps.length < IDS_PER_REQUEST) last.steps.push(target);
    else requests.push({ app: target.app, steps: [target] });
  }
  return requests;
}

function problemWith(step: ServiceStep, outcome: ServiceOutcome | undefined): string | undefined {
  if (outcome?.status === undefined) return 'is no longer registered';
  const { status, isHeld, changedTo } = outcome;
  if (changedTo) return `was left alone, because it has changed: ${STATES[changedTo]}`;
  const state = STATUS_NAMES[status].toLowerCase();
  if (step === 'take-out')
    return status === 'OUT_OF_SERVICE' ? undefined : `is ${state}, and has the override for when it recovers`;
  if (status === 'UP' || step === 'remove-up') return undefined;
  const done = setsOverrideUp(step) ? 'has the override UP' : 'is not kept out by an override';
  return `${done} now, but ${isHeld ? 'the split holds it out' : `it is ${state}`}`;
}
