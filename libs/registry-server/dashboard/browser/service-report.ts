import type { PlannedStep, ServiceAction, ServiceOutcome } from '../views.js';
import { changeService, NoAnswerError } from './api.js';
import { counted, number, reasonOf, STATUS_NAMES } from './format.js';
import type { Report } from './question.js';

/** The registry takes no more ids than this in one request. */
const IDS_PER_REQUEST = 200;

/** Takes out or puts back the targets, and reports the state that the registry gave for each afterwards. */
export async function carryOut(action: ServiceAction, targets: readonly PlannedStep[]): Promise<Report> {
  const problems: string[] = [];
  let isCutOff = false;
  for (const { app, ids } of requestsFor(targets)) {
    try {
      if (isCutOff) throw new Error('It was not tried, because the registry had stopped answering');
      for (const outcome of await changeService(action, app, ids)) {
        const problem = problemWith(action, outcome);
        if (problem) problems.push(`${outcome.id} ${problem}.`);
      }
    } catch (error) {
      isCutOff ||= error instanceof NoAnswerError;
      problems.push(...ids.map((id) => `${id}: ${reasonOf(error)}`));
    }
  }
  const verb = action === 'take-out' ? 'taken out of service' : 'put back';
  const [first] = targets;
  if (first && targets.length === 1) {
    const success = first.step === 'let-in' ? 'let in with the override UP' : verb;
    return { text: problems[0] ?? `${first.id} was ${success}.` };
  }
  const done = targets.length - problems.length;
  const part = problems.length > 0 ? `${number(done)} of ` : '';
  return {
    text: `${part}${counted(targets.length, 'instance')} ${done === 1 ? 'was' : 'were'} ${verb}.`,
    problems,
  };
}

function requestsFor(targets: readonly PlannedStep[]): { app: string; ids: string[] }[] {
  const requests: { app: string; ids: string[] }[] = [];
  for (const { app, id } of targets) {
    const last = requests.at(-1);
    if (last?.app === app && last.ids.length < IDS_PER_REQUEST) last.ids.push(id);
    else requests.push({ app, ids: [id] });
  }
  return requests;
}

function problemWith(action: ServiceAction, { status, isHeld }: ServiceOutcome): string | undefined {
  if (status === undefined) return 'is no longer registered';
  const state = STATUS_NAMES[status].toLowerCase();
  if (action === 'take-out')
    return status === 'OUT_OF_SERVICE' ? undefined : `is ${state}, and has the override for when it recovers`;
  if (status === 'UP') return undefined;
  return `is not kept out by an override now, but ${isHeld ? 'the split holds it out' : `it is ${state}`}`;
}
