import { type HttpReply, RegistryError, unexpectedStatus } from '#eureka-client';
import {
  groupName,
  InvalidDocumentError,
  orError,
  type Split,
  splitFromJson,
  type SplitReport,
  SPLITS_PATH,
} from '#protocol';
import type { Session } from './connection.js';
import { NotFoundError, UsageError } from './failures.js';
import { fetchApplication, fetchListing, noSuchApplication } from './listing.js';
import { age } from './terminal.js';

const GROUP = /^([^=]+)=(.+):(\d+(?:\.\d+)?)%?$/s;

/** Throws `UsageError` if the service's name was left out, so that the first group stands in its place. */
export function checkServiceName(app: string): void {
  if (GROUP.test(app))
    throw new UsageError(`Name the service before its groups, as in: muster split orders ${app}`);
}

/** Reads arguments such as `version=1:90`. Throws `UsageError`, with the reason, unless they make a valid split. */
export function parseSplit(texts: readonly string[]): Split {
  const groups = texts.map((text) => {
    if (/:[\d.]+%?[,; ]+[^=]+=/.test(text))
      throw new UsageError(`"${text}" holds several groups. Give each as an argument of its own.`);
    const [, key, value, percent] = GROUP.exec(text) ?? [];
    if (key === undefined)
      throw new UsageError(`"${text}" is not a group. Write <key>=<value>:<percent>, like version=2:10.`);
    return { key, value, percent: Number(percent) };
  });
  const keys = [...new Set(groups.map(({ key }) => key))];
  if (keys.length > 1)
    throw new UsageError(
      `All groups must use one key, so that no instance is in two of them, but these use ${keys.join(' and ')}.`,
    );
  const split = orError(() => splitFromJson({ key: keys[0], groups }));
  if (split instanceof InvalidDocumentError) throw new UsageError(`${split.message}.`);
  return split;
}

export async function showSplit(session: Session, app: string): Promise<void> {
  // The list of all splits is fetched, because only a registry that has no splits at all answers it with 404.
  const { splits } = await session.transport.execute({
    method: 'GET',
    path: SPLITS_PATH,
    read: (reply) => documentOf<{ splits: SplitReport[] }>(reply),
  });
  const report = splits.find((each) => each.app === app.toUpperCase());
  if (report) return print(session, report);
  if (session.json) session.terminal.json(null);
  session.terminal.note((await unknownApplication(session, app)) ?? `${app.toUpperCase()} has no split.`);
}

export async function setSplit(session: Session, app: string, split: Split): Promise<void> {
  const outcome = await session.transport.execute({
    method: 'PUT',
    path: pathOf(app),
    body: JSON.stringify(split),
    // A refusal is returned and not thrown, so that the split is not offered to the next node.
    read: (reply) =>
      reply.status === 409 || reply.status === 429 ? reply.text : documentOf<SplitReport>(reply),
  });
  if (typeof outcome !== 'string') return print(session, outcome);
  const unknown = await unknownApplication(session, app);
  throw unknown ? new NotFoundError(`${outcome}.\n${unknown}`) : new Error(`${outcome}.`);
}

export async function clearSplit(session: Session, app: string): Promise<void> {
  const { cleared } = await session.transport.execute({
    method: 'DELETE',
    path: pathOf(app),
    read: (reply) => documentOf<{ cleared: boolean }>(reply),
  });
  const unknown = cleared ? undefined : await unknownApplication(session, app);
  if (unknown) throw new NotFoundError(unknown);
  if (session.json) session.terminal.json({ cleared });
  else session.terminal.line(`${app.toUpperCase()} ${cleared ? 'no longer has a split' : 'has no split'}.`);
}

function pathOf(app: string): string {
  return `${SPLITS_PATH}/${encodeURIComponent(app.toUpperCase())}`;
}

function documentOf<Document>(reply: HttpReply): Document {
  if (reply.status === 404 || reply.status === 405)
    throw new RegistryError(
      'not-a-registry',
      `${reply.server.href} offers no splits: Java Eureka and earlier releases of Muster do not. Check that the URL is that of a current Muster node`,
    );
  if (reply.status === 403)
    throw new RegistryError(
      'credentials',
      `${reply.server.href} answered 403: showing a split needs the role read, and changing one needs operate for that application`,
    );
  if (reply.status !== 200) throw unexpectedStatus(reply);
  return JSON.parse(reply.text) as Document;
}

/**
 * Returns a sentence that names the nearest application, if none is registered under `app`. It returns `undefined` if
 * the login may not read, because changing a split does not need that role.
 */
async function unknownApplication(session: Session, app: string): Promise<string | undefined> {
  try {
    if (await fetchApplication(session, app)) return undefined;
    return noSuchApplication(app, (await fetchListing(session)).applications);
  } catch (error) {
    if (error instanceof RegistryError && error.kind === 'credentials') return undefined;
    throw error;
  }
}

function print({ terminal, json }: Session, report: SplitReport): void {
  const { app, key, groups, others, author, setAt, warnings } = report;
  if (json) terminal.json(report);
  else {
    const rows = groups.map(({ value, percent, instances, up }) => [
      groupName(key, value),
      `${percent}%`,
      instances,
      up,
    ]);
    if (others.instances > 0) rows.push(['(no group)', '', others.instances, others.up]);
    terminal.table(['GROUP', 'SHARE', 'INSTANCES', 'HEALTHY'], rows);
    terminal.line(
      `The split of ${app} was set ${age(Date.now() - setAt)} ago${author ? ` by ${author}` : ''}.`,
    );
  }
  for (const warning of warnings) terminal.note(`warning: ${warning}`);
}
