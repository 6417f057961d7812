import { setTimeout as sleep } from 'node:timers/promises';
import { BRIDGED_ID, type Instance, type InstanceStatus, isHeldBySplit } from '#protocol';
import type { Session } from './connection.js';
import { change, type Operation } from './operations.js';
import type { Selection } from './selection.js';

const POLL_MS = 250;
/**
 * The command waits for an instance to report its status for at most two of the instance's heartbeat intervals plus
 * this margin, and never longer than `MAX_WAIT_MS`.
 */
const WAIT_MARGIN_MS = 2000;
const MAX_WAIT_MS = 300_000;
/**
 * The most times that the override UP is set on one instance. It is set anew if the instance registered again just as
 * it was being set.
 */
const ADMISSION_TRIES = 3;

export async function restore(
  session: Session,
  selection: Selection,
  status?: InstanceStatus,
): Promise<void> {
  // Eureka treats the status UNKNOWN as if no status had been given, so `--status UNKNOWN` is a plain restore.
  const isImposed = status !== undefined && status !== 'UNKNOWN';
  await change(session, selection, isImposed ? imposing(session, status) : new Restoration(session));
}

/**
 * The operation behind `restore --status`. It gives an instance the `wanted` status, whatever override it has and
 * whatever it has reported itself.
 */
function imposing({ api }: Session, wanted: InstanceStatus): Operation {
  return {
    // Eureka lets an operator set a plain status only while removing an override, so an override is set first and then
    // removed.
    write: async (instance) =>
      (await api.setOverride(instance, wanted)) && api.removeOverride(instance, wanted),
    problemWith: (listed) =>
      heldProblem(listed) ?? (listed.status === wanted ? undefined : `is ${listed.status}, not ${wanted}.`),
  };
}

/**
 * The operation behind a plain `restore`. It removes the status override that keeps an instance out of service, and
 * then reads the status that the instance itself reports. If that is OUT_OF_SERVICE, the instance was started to await
 * approval, and gets the override UP. That override survives when the instance registers again, and gives way if it
 * later reports DOWN. An instance that is DOWN already gets no override, because the override would hide that it is
 * unhealthy.
 */
class Restoration implements Operation {
  private waitingSince: number | undefined;

  constructor(private readonly session: Session) {}

  async write(instance: Instance): Promise<boolean> {
    // An existing override UP is left in place. Otherwise, restoring an instance twice would take it out of service for
    // a moment.
    return isKeptOut(instance) ? this.session.api.removeOverride(instance) : true;
  }

  async finish(instance: Instance): Promise<Instance | undefined> {
    const { api } = this.session;
    for (let tries = 0; ; tries++) {
      const own = await this.ownStatusOf(instance);
      if (own?.status !== 'OUT_OF_SERVICE' || isHeldBySplit(own) || tries === ADMISSION_TRIES) return own;
      await api.setOverride(instance, 'UP');
      const admitted = await api.fetchInstance(instance);
      if (admitted?.status !== 'UP' || admitted.lastDirtyAt === own.lastDirtyAt) return admitted;
      // The instance registered again between the two reads, perhaps to report DOWN, which the override would now hide.
      // So the override is removed, and the instance's own status is read again.
      await api.removeOverride(instance);
      this.waitingSince = undefined;
    }
  }

  problemWith(listed: Instance): string | undefined {
    const { status } = listed;
    if (status === 'UP') return undefined;
    const problem = `is ${status}, not UP.`;
    if (status === 'OUT_OF_SERVICE')
      return heldProblem(listed) ?? `${problem} The registry did not keep the change.`;
    if (status === 'UNKNOWN')
      return `${problem} It has reported no other status, so check that it still runs.`;
    return `${problem} No override keeps it out, so check its health. --status UP overrules a status that is wrong.`;
  }

  /** The Kubernetes bridge lists a pod that is not ready only for as long as it is drained. */
  problemIfGone({ id }: Instance): string | undefined {
    return BRIDGED_ID.test(id)
      ? 'is no longer drained, but is not ready. It is listed again when it is.'
      : undefined;
  }

  /**
   * Fetches the instance, and waits a limited time for its status to be other than UNKNOWN. When an override is
   * removed, Java Eureka has forgotten the instance's own status, and shows UNKNOWN until the instance's next
   * heartbeat.
   */
  private async ownStatusOf(instance: Instance): Promise<Instance | undefined> {
    const { api, terminal } = this.session;
    let listed = await api.fetchInstance(instance);
    if (listed?.status !== 'UNKNOWN') return listed;

    const waitMs = Math.min(2 * listed.renewalIntervalMs + WAIT_MARGIN_MS, MAX_WAIT_MS);
    // The overrides of all instances were removed at about the same time, so each instance's wait is counted from the
    // start of the first wait.
    this.waitingSince ??= performance.now();
    const deadline = this.waitingSince + waitMs;
    terminal.note(`Waiting up to ${Math.ceil(waitMs / 1000)} s for ${instance.id} to report its status.`);
    while (listed?.status === 'UNKNOWN' && performance.now() < deadline) {
      await sleep(POLL_MS);
      listed = await api.fetchInstance(instance);
    }
    return listed;
  }
}

function heldProblem(listed: Instance): string | undefined {
  if (!isHeldBySplit(listed)) return undefined;
  return `is healthy, but stays OUT_OF_SERVICE because the split of ${listed.app} gives it no share. Change that with "muster split".`;
}

/**
 * Whether an override keeps the instance out of service. Eureka writes UNKNOWN both for no override and for the
 * override UNKNOWN, so the latter is recognised by the instance's status being UNKNOWN too.
 */
function isKeptOut({ status, overriddenStatus }: Instance): boolean {
  return overriddenStatus === 'UNKNOWN' ? status === 'UNKNOWN' : overriddenStatus !== 'UP';
}
