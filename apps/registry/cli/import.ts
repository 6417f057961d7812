import { readFile } from 'node:fs/promises';
import { messageOf } from '#common';
import { bodyText, checkInstance, type Instance, instanceFromJson } from '#protocol';
import type { Session } from './connection.js';

const CONCURRENT_REQUESTS = 16;

/** Copies what `muster instances --json` printed. Nothing is written unless the whole file can be read. */
export async function importInstances(session: Session, path: string): Promise<void> {
  const waiting = (await readExport(path)).values();
  const counts = { registered: 0, overrides: 0 };
  const work = async (): Promise<void> => {
    for (const instance of waiting) {
      if (!(await session.api.fetchInstance(instance))) {
        await session.api.register(asRegistered(instance));
        counts.registered++;
      }
      if (instance.overriddenStatus === 'UNKNOWN') continue;
      if (await session.api.setOverride(instance, instance.overriddenStatus)) counts.overrides++;
    }
  };
  await Promise.all(Array.from({ length: CONCURRENT_REQUESTS }, work));
  if (session.json) session.terminal.json(counts);
  else
    session.terminal.line(`Instances registered: ${counts.registered}. Overrides set: ${counts.overrides}.`);
}

async function readExport(path: string): Promise<Instance[]> {
  try {
    // PowerShell redirects output to UTF-16, and editors add a byte order mark.
    const list: unknown = JSON.parse(bodyText(await readFile(path)).trimStart());
    if (!Array.isArray(list)) throw new Error('it is not a list');
    const instances = list.map((value) => instanceFromJson(value, 0));
    instances.forEach(checkInstance);
    return instances;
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
