import { type Instance, type InstanceStatus, withoutSplit } from '#protocol';
import type { Session } from './connection.js';
import { NotFoundError } from './failures.js';
import { select, type Selection } from './selection.js';

/** One kind of change to an instance, and how to tell that it has taken effect. */
export interface Operation {
  /** Sends the change to the registry. Resolves with false if the registry does not have the instance. */
  write(instance: Instance): Promise<boolean>;
  /**
   * Is called, after all the writes, for each instance whose `write` succeeded. Resolves with the instance as the
   * registry finally has it. Without this method, the instance is simply fetched.
   */
  finish?(instance: Instance): Promise<Instance | undefined>;
  /**
   * Compares the instance as it is `listed` after the change with its state `before`. Returns a description of the
   * problem if the change has not taken effect.
   */
  problemWith(listed: Instance, before: Instance): string | undefined;
  /** Describes the problem if the instance is gone afterwards for a known reason, and not because it has just left. */
  problemIfGone?(before: Instance): string | undefined;
  /** True if the operation removes the instance, so that its absence afterwards is a success. */
  readonly removes?: boolean;
}

interface Outcome {
  readonly app: string;
  readonly instanceId: string;
  readonly before: InstanceStatus;
  /** The status after the change, or null if the registry no longer has the instance. */
  readonly after: InstanceStatus | null;
}

export async function drain(session: Session, selection: Selection): Promise<void> {
  await change(session, selection, {
    write: (instance) => session.api.setOverride(instance, 'OUT_OF_SERVICE'),
    // An unhealthy instance may still be listed as DOWN rather than OUT_OF_SERVICE. It counts as drained, because the
    // override will keep it out of service when it recovers.
    problemWith: (listed) => {
      const { status, overriddenStatus } = withoutSplit(listed);
      return status === 'OUT_OF_SERVICE' || (status !== 'UP' && overriddenStatus === 'OUT_OF_SERVICE')
        ? undefined
        : `is not drained: the registry took the override, but lists it as ${status}.`;
    },
  });
}

export async function evict(session: Session, selection: Selection): Promise<void> {
  await change(session, selection, {
    removes: true,
    write: (instance) => session.api.cancel(instance),
    // A running instance may already have registered again. Its new registration time then shows that the removal did
    // work.
    problemWith: (listed, before) =>
      listed.registeredAt === before.registeredAt
        ? 'is still listed, although the registry took the removal.'
        : undefined,
  });
  if (!session.json) session.terminal.note('An instance that still runs will register again.');
}

/**
 * Applies `operation` to the selected instances. It changes nothing unless every given id is registered, and throws
 * unless the change took effect on every instance. If it fails half-way, it still prints the changes that were made.
 */
export async function change(session: Session, selection: Selection, operation: Operation): Promise<void> {
  const instances = await select(session, selection);

  const written: Instance[] = [];
  const missing: Instance[] = [];
  const outcomes: Outcome[] = [];
  const problems: string[] = [];
  const errors: unknown[] = [];
  try {
    for (const instance of instances) {
      if (await operation.write(instance)) written.push(instance);
      else missing.push(instance);
    }
  } catch (error) {
    errors.push(error);
  }
  try {
    for (const instance of written) {
      const listed = await (operation.finish?.(instance) ?? session.api.fetchInstance(instance));
      const after = listed?.status ?? null;
      outcomes.push({ app: instance.app, instanceId: instance.id, before: instance.status, after });
      const problem = listed ? operation.problemWith(listed, instance) : operation.problemIfGone?.(instance);
      if (problem) problems.push(`${instance.app} ${instance.id} ${problem}`);
      if (!listed && !problem && !operation.removes) missing.push(instance);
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
    const unconfirmed = instances.map(({ id }) => id).filter((id) => !known.has(id));
    if (written.length > 0) lines.push(`The change is not confirmed for ${unconfirmed.join(', ')}.`);
    for (const line of lines) session.terminal.note(`error: ${line}`);
    throw errors[0];
  }
  if (problems.length > 0) throw new Error(lines.join('\n'));
  if (missing.length > 0) throw new NotFoundError(lines.join('\n'));
}

function report({ terminal, json }: Session, outcomes: Outcome[]): void {
  if (json) return terminal.json(outcomes);
  for (const { app, instanceId, before, after } of outcomes) {
    terminal.line(`${app} ${instanceId}: ${before} -> ${after ?? 'removed'}`);
  }
}
