import { readFile } from 'node:fs/promises';
import { messageOf } from '#common';
import { bodyText, checkInstance, type Instance, instanceFromJson } from '#protocol';
import type { Session } from './connection.js';

const CONCURRENT_REQUESTS = 16;
const MAX_PROBLEMS_SHOWN = 20;

interface Counts {
  registered: number;
  overrides: number;
}

/**
 * Copies what `muster instances --json` printed. Nothing is written unless the whole file can be read, and it throws
 * unless every instance is listed afterwards with its override.
 */
export async function importInstances(session: Session, path: string): Promise<void> {
  const { terminal } = session;
  const instances = await readExport(path);

  const waiting = instances.values();
  const counts: Counts = { registered: 0, overrides: 0 };
  const problems: string[] = [];
  const errors: unknown[] = [];
  let copied = 0;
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

/** Says what is wrong if the instance is not listed afterwards as the file has it. */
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
  // Java Eureka stores no override that equals the status.
  if (listed?.overriddenStatus !== override && listed?.status !== override)
    return `did not get its override ${override}.`;
  counts.overrides++;
  return undefined;
}

async function readExport(path: string): Promise<Instance[]> {
  try {
    // PowerShell redirects output to UTF-16, and editors add a byte order mark.
    const list: unknown = JSON.parse(bodyText(await readFile(path)).trimStart());
    if (!Array.isArray(list)) throw new Error('it is not a list');
    const instances = list.map((value) => instanceFromJson(value, 0));
    instances.forEach(checkInstance);
    return instances.map(withoutBeatenOverride);
  } catch (cause) {
    throw new Error(`Cannot read ${path} as the output of "muster instances --json": ${messageOf(cause)}`, {
      cause,
    });
  }
}

/**
 * A list does not show the status that lies under an override or a suspected crash. An older timestamp makes the
 * registry ask for it at the instance's next heartbeat.
 */
function asRegistered(listed: Instance): Instance {
  const isOverridden = listed.overriddenStatus !== 'UNKNOWN';
  if (!isOverridden && listed.status === 'UP') return listed;
  return { ...listed, status: isOverridden ? 'UP' : listed.status, lastDirtyAt: listed.lastDirtyAt - 1 };
}

/** Java Eureka shows the override UP even on an instance that has since reported DOWN. A copy would make that UP. */
function withoutBeatenOverride(listed: Instance): Instance {
  const isBeaten = listed.overriddenStatus === 'UP' && listed.status !== 'UP';
  return isBeaten ? { ...listed, overriddenStatus: 'UNKNOWN' } : listed;
}
