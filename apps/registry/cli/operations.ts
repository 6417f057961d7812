import { closest } from 'fastest-levenshtein';
import type { Instance, InstanceStatus } from '#protocol';
import type { Session } from './connection.js';
import { NotFoundError } from './failures.js';
import { fetchListing, noSuchApplication } from './listing.js';

/** One kind of change to an instance, and how to tell that it has taken effect. */
export interface Operation {
  /** Resolves with false if the registry does not have the instance. */
  write(instance: Instance): Promise<boolean>;
  /** Runs once all instances are written, and gives what is listed in the end. By default that is only read. */
  finish?(instance: Instance): Promise<Instance | undefined>;
  /** Says what is wrong if the instance is listed like this afterwards. */
  problemWith(listed: Instance, before: Instance): string | undefined;
  /** Whether the aim is that the instance is no longer listed. */
  readonly removes?: boolean;
}

interface Outcome {
  readonly app: string;
  readonly instanceId: string;
  readonly before: InstanceStatus;
  /** Null once the instance is no longer listed. */
  readonly after: InstanceStatus | null;
}

export async function drain(session: Session, app: string, ids: string[]): Promise<void> {
  await change(session, app, ids, {
    write: (instance) => session.api.setOverride(instance, 'OUT_OF_SERVICE'),
    // An instance that is DOWN may be listed as that, but the override keeps it out when it recovers.
    problemWith: ({ status, overriddenStatus }) =>
      status === 'OUT_OF_SERVICE' || (status !== 'UP' && overriddenStatus === 'OUT_OF_SERVICE')
        ? undefined
        : `is not drained: the registry took the override, but lists it as ${status}.`,
  });
}

export async function evict(session: Session, app: string, ids: string[]): Promise<void> {
  await change(session, app, ids, {
    removes: true,
    write: (instance) => session.api.cancel(instance),
    // An instance that runs may have registered anew already, which does not undo that it was removed.
    problemWith: (listed, before) =>
      listed.registeredAt === before.registeredAt
        ? 'is still listed, although the registry took the removal.'
        : undefined,
  });
  if (!session.json) session.terminal.note('An instance that still runs will register again.');
}

/**
 * Changes nothing unless every id is registered, and throws unless the change took effect on every instance. After a
 * failure half-way, what was done is still reported.
 */
export async function change(
  session: Session,
  app: string,
  ids: string[],
  operation: Operation,
): Promise<void> {
  const instances: Instance[] = [];
  for (const id of new Set(ids)) instances.push(await find(session, app, id));

  const written: Instance[] = [];
  const missing: Instance[] = [];
  const outcomes: Outcome[] = [];
  const problems: string[] = [];
  const errors: unknown[] = [];
  try {
    for (const instance of instances) ((await operation.write(instance)) ? written : missing).push(instance);
  } catch (error) {
    errors.push(error);
  }
  try {
    for (const instance of written) {
      const listed = await (operation.finish?.(instance) ?? session.api.fetchInstance(instance));
      const after = listed?.status ?? null;
      outcomes.push({ app: instance.app, instanceId: instance.id, before: instance.status, after });
      const problem = listed && operation.problemWith(listed, instance);
      if (problem) problems.push(`${instance.app} ${instance.id} ${problem}`);
      if (!listed && !operation.removes) missing.push(instance);
    }
  } catch (error) {
    errors.push(error);
  }
  if (outcomes.length > 0) report(session, outcomes);

  const lines = [
    ...problems,
    ...missing.map(
      ({ app: name, id }) => `${name} ${id} has just left the registry, or is another region's.`,
    ),
  ];
  if (errors.length > 0) {
    const known = new Set([...outcomes.map(({ instanceId }) => instanceId), ...missing.map(({ id }) => id)]);
    const open = instances.map(({ id }) => id).filter((id) => !known.has(id));
    if (written.length > 0) lines.push(`The change is not confirmed for ${open.join(', ')}.`);
    for (const line of lines) session.terminal.note(`error: ${line}`);
    throw errors[0];
  }
  if (lines.length > 0) throw new (problems.length > 0 ? Error : NotFoundError)(lines.join('\n'));
}

/** Asks for the one instance first, because Java Eureka's lists are up to half a minute old. */
async function find(session: Session, app: string, id: string): Promise<Instance> {
  const name = app.toUpperCase();
  const instance = await session.api.fetchInstance({ app: name, id });
  if (instance) return instance;

  const { applications } = await fetchListing(session);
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
