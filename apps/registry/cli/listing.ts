import { closest } from 'fastest-levenshtein';
import { describeAddress, unexpectedStatus } from '#eureka-client';
import {
  decodeApplication,
  INSTANCE_STATUSES,
  instanceJson,
  isHeldBySplit,
  unreadableIn,
  type Application,
  type Instance,
  type InstanceStatus,
} from '#protocol';
import type { Session } from './connection.js';
import { age } from './terminal.js';
import { matches, type Where, whereText } from './where.js';

export async function listApps(session: Session): Promise<void> {
  const { applications, skipped } = await fetchListing(session);
  const apps = applications.map(({ name, instances }) => ({
    name,
    instances: instances.length,
    statuses: Object.fromEntries(
      INSTANCE_STATUSES.map((status) => [status, instances.filter((each) => each.status === status).length]),
    ),
  }));
  const columns: InstanceStatus[] = ['UP', 'DOWN', 'STARTING', 'OUT_OF_SERVICE', 'UNKNOWN'];
  if (session.json) session.terminal.json(apps);
  else if (apps.length === 0) session.terminal.note('Nothing is registered.');
  else
    session.terminal.table(
      ['APP', 'INSTANCES', ...columns],
      apps.map((app) => [app.name, app.instances, ...columns.map((status) => app.statuses[status]!)]),
    );
  requireComplete(skipped);
}

export async function listInstances(
  session: Session,
  app: string | undefined,
  { status, where }: { readonly status?: InstanceStatus; readonly where?: Where },
): Promise<void> {
  const { terminal } = session;
  const named = app === undefined ? undefined : await fetchApplication(session, app);
  session.unreadable.report(named?.unreadable);
  // If the named application was not found, the whole list is fetched. A wrong URL and an unknown application both
  // answer 404, and only the wrong URL fails for the whole list too.
  const { applications, skipped } = named
    ? { applications: [named], skipped: named.unreadable?.length ?? 0 }
    : await fetchListing(session);
  const registered = applications
    .filter(({ name }) => app === undefined || name === app.toUpperCase())
    .flatMap(({ instances }) =>
      instances.toSorted((a, b) => a.id.localeCompare(b.id, 'en', { numeric: true })),
    );
  const selected = registered.filter((instance) => matches(instance, where));
  const shown = selected.filter((instance) => status === undefined || instance.status === status);

  if (session.json) terminal.json(shown.map(wireForm));
  else if (shown.length > 0)
    terminal.table(['APP', 'ID', 'STATUS', 'ADDRESS', 'ZONE', 'AGE'], shown.map(row));

  // An empty list is not an error, because a script may be waiting for exactly that result.
  if (registered.length === 0)
    terminal.note(app ? noSuchApplication(app, applications) : 'Nothing is registered.');
  else if (where && selected.length === 0) terminal.note(`No instance has ${whereText(where)}.`);
  else if (shown.length === 0) terminal.note(`No ${where ? 'such ' : ''}instance is ${status}.`);
  // If the named application is not registered, unreadable entries of other applications do not make that answer
  // incomplete.
  if (named || app === undefined) requireComplete(skipped);
}

/**
 * Fails the command if some of the registry's entries could not be read, so that a script does not take a partial list
 * for the complete one.
 */
export function requireComplete(skipped: number): void {
  if (skipped > 0)
    throw new Error(`The list is not complete: ${skipped} of the registry's entries cannot be read.`);
}

/** Fetches the applications that have instances, sorted by name, and counts the entries that could not be read. */
export async function fetchListing({
  api,
  unreadable,
}: Session): Promise<{ applications: Application[]; skipped: number }> {
  const { document } = await api.fetchAll();
  const skipped = unreadableIn(document);
  unreadable.report(skipped);
  const applications = document.applications
    .filter(({ instances }) => instances.length > 0)
    .sort((a, b) => a.name.localeCompare(b.name, 'en'));
  return { applications, skipped: skipped.length };
}

export function noSuchApplication(app: string, applications: readonly Application[]): string {
  const names = applications.map(({ name }) => name);
  const hint = names.length > 0 ? ` The nearest name is ${closest(app.toUpperCase(), names)}.` : '';
  return `No application ${app.toUpperCase()} is registered.${hint}`;
}

/**
 * Returns the instance in the form of Eureka's JSON, so that scripts written for Eureka's REST interface can read the
 * command's output.
 */
export function wireForm(instance: Instance): unknown {
  return JSON.parse(instanceJson(instance));
}

export function fetchApplication({ transport }: Session, app: string): Promise<Application | undefined> {
  return transport.execute({
    method: 'GET',
    path: `apps/${encodeURIComponent(app.toUpperCase())}`,
    read: (reply) => {
      if (reply.status === 404) return undefined;
      if (reply.status !== 200) throw unexpectedStatus(reply);
      return decodeApplication(reply.text, 'json');
    },
  });
}

function statusText(instance: Instance): string {
  const { status, overriddenStatus } = instance;
  if (isHeldBySplit(instance)) return `${status} (split)`;
  return overriddenStatus !== 'UNKNOWN' && overriddenStatus === status ? `${status} (override)` : status;
}

function row(instance: Instance): string[] {
  const { app, id, metadata, dataCenter, registeredAt } = instance;
  return [
    app,
    id,
    statusText(instance),
    describeAddress(instance),
    metadata['zone'] ?? dataCenter.metadata?.['availability-zone'] ?? '',
    registeredAt > 0 ? age(Date.now() - registeredAt) : '',
  ];
}
