import { closest } from 'fastest-levenshtein';
import type { Instance } from '#protocol';
import type { Session } from './connection.js';
import { NotFoundError } from './failures.js';
import { fetchApplication, fetchListing, noSuchApplication, requireComplete } from './listing.js';
import { matches, type Where, whereText } from './where.js';

/** The instances of one application that a command is to change: those with the `ids`, or those that `where` selects. */
export interface Selection {
  readonly app: string;
  readonly ids: readonly string[];
  readonly where?: Where;
}

/** Returns the selected instances as the registry has them now. Throws if an id is unknown or nothing is selected. */
export async function select(session: Session, { app, ids, where }: Selection): Promise<Instance[]> {
  if (where) return findAll(session, app, where);
  const instances: Instance[] = [];
  for (const id of new Set(ids)) instances.push(await find(session, app, id));
  return instances;
}

/**
 * Returns the instance, or throws with the nearest name or id. It asks for the single instance rather than searching
 * the list, because Java Eureka's lists can be half a minute old.
 */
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

async function findAll(session: Session, app: string, where: Where): Promise<Instance[]> {
  const listed = await fetchApplication(session, app);
  if (!listed) throw new NotFoundError(noSuchApplication(app, (await fetchListing(session)).applications));
  session.unreadable.report(listed.unreadable);
  requireComplete(listed.unreadable?.length ?? 0);
  const instances: Instance[] = [];
  // Java Eureka's list can be half a minute old, so each instance that it selects is fetched and checked again.
  for (const candidate of listed.instances.filter((instance) => matches(instance, where))) {
    const current = await session.api.fetchInstance(candidate);
    if (current && matches(current, where)) instances.push(current);
  }
  if (instances.length === 0)
    throw new NotFoundError(`No instance of ${listed.name} has ${whereText(where)}.`);
  return instances;
}
