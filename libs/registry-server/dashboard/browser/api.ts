import type {
  EventRow,
  Fleet,
  InstanceDetail,
  Overview,
  Page,
  Pair,
  ServiceAction,
  ServiceOutcome,
  ServicePlan,
} from '../views.js';
import { type InstanceName, type Place, queryOf } from './place.js';

const TIMEOUT_MS = 20_000;

/** The registry did not answer, or a proxy answered in its place. A change that was sent may still have been made. */
export class NoAnswerError extends Error {}

/** What the registry answered for one place. Of `fleet`, `events` and `node`, only the one for its view is set. */
export interface Snapshot {
  readonly place: Place;
  readonly fleet?: Fleet;
  readonly events?: Page<EventRow>;
  readonly node?: Pair[];
}

/** A split as the operator typed it. A percentage that is not a number is sent as text, for the registry to refuse. */
export interface TypedSplit {
  readonly key: string;
  readonly groups: readonly { readonly value: string; readonly percent: number | string }[];
}

export function fetchOverview(signal: AbortSignal): Promise<Overview> {
  return get('overview', signal);
}

export async function fetchSnapshot(place: Place, signal: AbortSignal): Promise<Snapshot> {
  return { place, [String(place.view)]: await get(`${place.view}?${queryOf(place)}`, signal) };
}

/** Resolves with `null` if the instance is not registered. */
export function fetchDetail({ app, id }: InstanceName, signal: AbortSignal): Promise<InstanceDetail | null> {
  return get(`instance?${queryOf({ app, id })}`, signal);
}

/** Asks what an action would do to one instance, or to all that a place's filters find. */
export function fetchPlan(action: ServiceAction, subject: InstanceName | Place): Promise<ServicePlan> {
  return get(`plan?${queryOf({ ...subject, action })}`);
}

export async function changeService(
  action: ServiceAction,
  app: string,
  ids: readonly string[],
): Promise<ServiceOutcome[]> {
  return JSON.parse(await write(`service/${encodeURIComponent(app)}`, { action, ids })) as ServiceOutcome[];
}

export async function editMetadata({ app, id }: InstanceName, key: string, value: string): Promise<void> {
  await write(`metadata/${encodeURIComponent(app)}?${queryOf({ id })}`, { key, value });
}

/** Sets the application's split, or clears it if `split` is `undefined`. */
export async function changeSplit(app: string, split: TypedSplit | undefined): Promise<void> {
  await write(`split/${encodeURIComponent(app)}`, split);
}

async function get<Body>(path: string, signal?: AbortSignal): Promise<Body> {
  // Chromium's cache would make a request wait for an earlier one to the same URL that was never answered.
  const text = await send(path, { signal, cache: 'no-store' });
  try {
    return JSON.parse(text) as Body;
  } catch {
    throw new Error('Something other than the registry answered, such as a login page. Reload this page');
  }
}

/** Sends `body` with PUT, or sends a DELETE if there is none. */
async function write(path: string, body: object | undefined): Promise<string> {
  const headers = { 'x-muster-dashboard': '1', ...(body && { 'content-type': 'application/json' }) };
  try {
    return await send(path, { method: body ? 'PUT' : 'DELETE', headers, body: JSON.stringify(body) });
  } catch (error) {
    if (!(error instanceof NoAnswerError)) throw error;
    throw new NoAnswerError(`${error.message}, so the change may or may not have been made`);
  }
}

async function send(path: string, init: RequestInit): Promise<string> {
  const url = new URL(`../${path}`, import.meta.url);
  // `fetch` refuses a URL that contains credentials. If the page's own URL had a user name and password, the
  // browser remembers and sends them anyway.
  url.username = '';
  url.password = '';
  const signal = AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(init.signal ? [init.signal] : [])]);
  const unanswered = (): never => {
    throw new NoAnswerError('The registry does not answer');
  };
  const response = await fetch(url, { ...init, signal }).catch(unanswered);
  const { ok, status, headers } = response;
  const text = await response.text().catch(unanswered);
  if (ok) return text;
  if (status === 502 || status === 504) unanswered();
  const cause = headers.get('content-type')?.startsWith('text/plain') ? text : headers.get('x-muster-cause');
  if (cause) throw new Error(cause);
  if (status !== 401 && status !== 403) throw new Error(`The registry answered ${status}`);
  throw new Error(`Your login does not allow this. It needs the role ${init.method ? 'operate' : 'read'}`);
}
