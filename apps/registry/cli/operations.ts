import { closest } from 'fastest-levenshtein';
import type { Instance, InstanceStatus } from '#protocol';
import type { Session } from './connection.js';
import { NotFoundError } from './failures.js';
import { allApplications, noSuchApplication } from './listing.js';

interface Outcome {
  readonly app: string;
  readonly instanceId: string;
  readonly before: InstanceStatus;
  /** Null once the instance is no longer listed. */
  readonly after: InstanceStatus | null;
}

export async function drain(session: Session, app: string, ids: string[]): Promise<void> {
  await change(session, app, ids, (instance) => session.api.setOverride(instance, 'OUT_OF_SERVICE'));
}

export async function restore(
  session: Session,
  app: string,
  ids: string[],
  status?: InstanceStatus,
): Promise<void> {
  const outcomes = await change(session, app, ids, (instance) =>
    session.api.removeOverride(instance, status),
  );
  if (status === undefined && outcomes.some(({ after }) => after === 'UNKNOWN')) {
    session.terminal.note(
      'Java Eureka lists an instance as UNKNOWN until its next heartbeat. Next time, --status UP skips that wait.',
    );
  }
}

export async function evict(session: Session, app: string, ids: string[]): Promise<void> {
  await change(session, app, ids, (instance) => session.api.cancel(instance));
  if (!session.json)
    session.terminal.note('An instance that still runs registers again at its next heartbeat.');
}

/** Changes nothing unless every id is registered. After a failure half-way, what was done is still reported. */
async function change(
  session: Session,
  app: string,
  ids: string[],
  write: (instance: Instance) => Promise<boolean>,
): Promise<Outcome[]> {
  const instances: Instance[] = [];
  for (const id of new Set(ids)) instances.push(await find(session, app, id));

  const outcomes: Outcome[] = [];
  try {
    for (const instance of instances) {
      if (!(await write(instance))) throw new NotFoundError(`${instance.id} has just left the registry.`);
      const after = (await session.api.fetchInstance(instance))?.status ?? null;
      outcomes.push({ app: instance.app, instanceId: instance.id, before: instance.status, after });
    }
  } finally {
    if (outcomes.length > 0) report(session, outcomes);
  }
  return outcomes;
}

/** Asks for the one instance first, because Java Eureka's lists are up to half a minute old. */
async function find(session: Session, app: string, id: string): Promise<Instance> {
  const name = app.toUpperCase();
  const instance = await session.api.fetchInstance({ app: name, id });
  if (instance) return instance;

  const applications = await allApplications(session);
  const listed = applications.find((application) => application.name === name);
  if (!listed) throw new NotFoundError(noSuchApplication(app, applications));
  const others = listed.instances.map((each) => each.id).filter((other) => other !== id);
  const hint = others.length > 0 ? ` The nearest id is ${closest(id, others)}.` : '';
  throw new NotFoundError(`${name} has no instance ${id}.${hint}`);
}

function report({ terminal, json }: Session, outcomes: Outcome[]): void {
  if (json) return terminal.json(outcomes);
  for (const { app, instanceId, before, after } of outcomes) {
    terminal.line(`${app} ${instanceId}: ${before} -> ${after ?? 'removed'}`);
  }
}
