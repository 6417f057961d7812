import { setTimeout as sleep } from 'node:timers/promises';
import type { Instance, InstanceStatus } from '#protocol';
import type { Session } from './connection.js';
import { change, type Operation } from './operations.js';

const POLL_MS = 250;
/** The wait for an instance's own status is two of its heartbeat intervals and this much. */
const WAIT_MARGIN_MS = 2000;
const MAX_WAIT_MS = 300_000;
const ADMISSION_TRIES = 3;

export async function restore(
  session: Session,
  app: string,
  ids: string[],
  status?: InstanceStatus,
): Promise<void> {
  // To Eureka, UNKNOWN is the same as naming no status.
  const isImposed = status !== undefined && status !== 'UNKNOWN';
  await change(session, app, ids, isImposed ? imposing(session, status) : new Restoration(session));
}

/** What `--status` does: the operator's word takes the place of the override and of what the instance has reported. */
function imposing({ api }: Session, wanted: InstanceStatus): Operation {
  return {
    // Eureka takes a status only with the removal of an override, so there has to be one.
    write: async (instance) =>
      (await api.setOverride(instance, wanted)) && api.removeOverride(instance, wanted),
    problemWith: ({ status }) => (status === wanted ? undefined : `is ${status}, not ${wanted}.`),
  };
}

/**
 * Removes the override that keeps an instance out, and looks at the status that the instance itself reports. If that
 * is OUT_OF_SERVICE, the instance is let in with the override UP, which outlasts its registrations and yields to a
 * later report of DOWN. An override would hide an earlier report of DOWN, so such an instance gets none.
 */
class Restoration implements Operation {
  private waitingSince: number | undefined;

  constructor(private readonly session: Session) {}

  async write(instance: Instance): Promise<boolean> {
    // The override UP stays, or a second restore would take the instance out for a moment.
    return isKeptOut(instance) ? this.session.api.removeOverride(instance) : true;
  }

  async finish(instance: Instance): Promise<Instance | undefined> {
    const { api } = this.session;
    for (let tries = 0; ; tries++) {
      const own = await this.ownStatusOf(instance);
      if (own?.status !== 'OUT_OF_SERVICE' || tries === ADMISSION_TRIES) return own;
      await api.setOverride(instance, 'UP');
      const admitted = await api.fetchInstance(instance);
      if (admitted?.status !== 'UP' || admitted.lastDirtyAt === own.lastDirtyAt) return admitted;
      // The instance registered in between, and the override would hide it if that was to report DOWN.
      await api.removeOverride(instance);
      this.waitingSince = undefined;
    }
  }

  problemWith({ status }: Instance): string | undefined {
    if (status === 'UP') return undefined;
    const problem = `is ${status}, not UP.`;
    if (status === 'OUT_OF_SERVICE') return `${problem} The registry did not keep the change.`;
    if (status === 'UNKNOWN')
      return `${problem} It has reported no other status, so check that it still runs.`;
    return `${problem} No override keeps it out, so check its health. --status UP overrules a status that is wrong.`;
  }

  /** Java Eureka forgets the status under an override, and lists UNKNOWN until the instance's next heartbeat. */
  private async ownStatusOf(instance: Instance): Promise<Instance | undefined> {
    const { api, terminal } = this.session;
    let listed = await api.fetchInstance(instance);
    if (listed?.status !== 'UNKNOWN') return listed;

    const waitMs = Math.min(2 * listed.renewalIntervalMs + WAIT_MARGIN_MS, MAX_WAIT_MS);
    // All overrides were removed together, so the instances share one wait.
    const deadline = (this.waitingSince ??= performance.now()) + waitMs;
    terminal.note(`Waiting up to ${Math.ceil(waitMs / 1000)} s for ${instance.id} to report its status.`);
    while (listed?.status === 'UNKNOWN' && performance.now() < deadline) {
      await sleep(POLL_MS);
      listed = await api.fetchInstance(instance);
    }
    return listed;
  }
}

/** The override UNKNOWN cannot be told from none, except by the status that it gives. */
function isKeptOut({ status, overriddenStatus }: Instance): boolean {
  return overriddenStatus === 'UNKNOWN' ? status === 'UNKNOWN' : overriddenStatus !== 'UP';
}
