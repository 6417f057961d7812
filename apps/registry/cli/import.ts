import { readFile } from 'node:fs/promises';
import { messageOf } from '#common';
import {
  bodyText,
  BRIDGED_ID,
  checkInstance,
  type Instance,
  instanceFromJson,
  isHeldBySplit,
  shareOf,
  withoutSplit,
} from '#protocol';
import type { Session } from './connection.js';

const CONCURRENT_REQUESTS = 16;
const MAX_PROBLEMS_SHOWN = 20;

interface Counts {
  registered: number;
  overrides: number;
}

/**
 * Runs `muster import`, which registers the instances in a file that `muster instances --json` printed. Nothing is
 * written unless the whole file can be read. Throws unless the registry afterwards has every instance, with the status
 * override that the file gives it. Instances of the Kubernetes bridge are left out, since only a bridge may list them.
 */
export async function importInstances(session: Session, path: string): Promise<void> {
  const { terminal } = session;
  const exported = await readExport(path);
  const instances = exported.filter(({ id }) => !BRIDGED_ID.test(id)).map(withoutSplit);
  if (instances.length < exported.length)
    terminal.note(
      `warning: Instances from Kubernetes are not imported (${exported.length - instances.length} in this file), and ` +
        'nor are their overrides. Set muster.kubernetes.enabled on this registry to list them.',
    );
  const splitApps = new Set(
    exported.filter((each) => shareOf(each) ?? isHeldBySplit(each)).map(({ app }) => app),
  );
  for (const app of splitApps)
    terminal.note(
      `warning: ${app} has a split, which is not imported. Set it with "muster split" before clients use this registry.`,
    );

  const waiting = instances.values();
  const counts: Counts = { registered: 0, overrides: 0 };
  const problems: string[] = [];
  const errors: unknown[] = [];
  let copied = 0;
  // All workers draw from the one iterator `waiting`, so each instance is copied once.
  const work = async (): Promise<void> => {
    for (const instance of waiting) {
      if (errors.length > 0) return;
      const problem = await copy(session, instance, counts);
      if (problem) problems.push(`${instance.app} ${instance.id} ${problem}`);
      else copied++;
    }
  };
  await Promise.all(
    Array.from({ length: CONCURRENT_REQUESTS }, () => work().catch((error) => errors.push(error))),
  );

  if (session.json) terminal.json(counts);
  else terminal.line(`Instances registered: ${counts.registered}. Overrides set: ${counts.overrides}.`);
  if (copied === instances.length) return;
  for (const problem of problems.slice(0, MAX_PROBLEMS_SHOWN)) terminal.note(`error: ${problem}`);
  const summary = `Only ${copied} of ${instances.length} instances were imported. It is safe to import the file again.`;
  if (errors.length === 0) throw new Error(summary);
  terminal.note(`error: ${summary}`);
  throw errors[0];
}

/**
 * Registers one instance unless the registry has it already, and sets its status override if it has one. Returns a
 * description of the problem if either could not be done, and otherwise `undefined`.
 */
async function copy({ api }: Session, instance: Instance, counts: Counts): Promise<string | undefined> {
  let listed = await api.fetchInstance(instance);
  if (!listed) {
    await api.register(asRegistered(instance));
    listed = await api.fetchInstance(instance);
    if (!listed) return 'is not listed, although the registry took its registration.';
    counts.registered++;
  }
  const override = instance.overriddenStatus;
  if (override === 'UNKNOWN') return undefined;
  if (override === 'UP' && listed.status !== 'UP' && listed.status !== 'OUT_OF_SERVICE')
    return `is ${listed.status} here, which its override UP would hide.`;
  await api.setOverride(instance, override);
  listed = await api.fetchInstance(instance);
  // Java Eureka does not store an override that equals the instance's status, so a matching status counts as success
  // too.
  if (listed?.overriddenStatus !== override && listed?.status !== override)
    return `did not get its override ${override}.`;
  counts.overrides++;
  return undefined;
}

async function readExport(path: string): Promise<Instance[]> {
  try {
    // PowerShell writes redirected output as UTF-16, and some editors add a byte order mark. `bodyText` and `trimStart`
    // cope with both.
    const list: unknown = JSON.parse(bodyText(await readFile(path)).trimStart());
    if (!Array.isArray(list)) throw new Error('it is not a list');
    const instances = list.map((value) => instanceFromJson(value, 0));
    instances.map(withoutSplit).forEach(checkInstance);
    return instances.map(withoutOutdatedOverride);
  } catch (cause) {
    throw new Error(`Cannot read ${path} as the output of "muster instances --json": ${messageOf(cause)}`, {
      cause,
    });
  }
}

/**
 * Returns the record to register for an exported instance. A status that is overridden, or is not UP, may come from an
 * operator or from the registry's suspicion of a crash, and not from the instance. Such a record gets a slightly older
 * `lastDirtyAt`, so that the registry asks the instance to register again, with its true status, at its next heartbeat.
 */
function asRegistered(listed: Instance): Instance {
  const isOverridden = listed.overriddenStatus !== 'UNKNOWN';
  if (!isOverridden && listed.status === 'UP') return listed;
  return { ...listed, status: isOverridden ? 'UP' : listed.status, lastDirtyAt: listed.lastDirtyAt - 1 };
}

/**
 * Drops the override UP from an instance that is not UP. Java Eureka goes on showing that override after the instance
 * has reported DOWN, and setting it in the new registry would make the instance UP.
 */
function withoutOutdatedOverride(listed: Instance): Instance {
  const isOutdated = listed.overriddenStatus === 'UP' && listed.status !== 'UP';
  return isOutdated ? { ...listed, overriddenStatus: 'UNKNOWN' } : listed;
}
