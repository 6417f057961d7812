import { setTimeout as sleep } from 'node:timers/promises';
import { SystemClock } from '#discovery-client/time/clock';
import { ChangePrinter } from './change-printer.js';
import type { Session } from './connection.js';
import { explain } from './failures.js';

/** Runs until `closed`. A registry that cannot be read at first is an error; a later outage is waited out. */
export async function watch(
  { registry, terminal, json }: Session,
  app: string | undefined,
  intervalSeconds: number,
  closed: AbortSignal,
): Promise<void> {
  const printer = new ChangePrinter(terminal, new SystemClock(), json, app?.toUpperCase());
  let hasStarted = false;
  let outage: string | undefined;

  while (!closed.aborted) {
    try {
      const { document, server } = await registry.api.fetchAll({ signal: closed });
      if (!hasStarted || outage) terminal.note(`Watching ${server.href}`);
      hasStarted = true;
      outage = undefined;
      printer.replace(document.applications.flatMap(({ instances }) => instances));
    } catch (error) {
      if (closed.aborted) return;
      if (!hasStarted) throw error;
      if (outage !== explain(error)) terminal.note(`warning: ${(outage = explain(error))}. Still trying.`);
    }
    await sleep(intervalSeconds * 1000, undefined, { signal: closed }).catch(() => undefined);
  }
}
