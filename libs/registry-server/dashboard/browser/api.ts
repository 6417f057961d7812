import type {
  ApplicationView,
  EventRow,
  Fallout,
  Fleet,
  InstanceDetail,
  Overview,
  Page,
  Pair,
  PlannedStep,
  ServiceAction,
  ServiceOutcome,
  ServicePlan,
} from '../views.js';
import { type InstanceName, type Place, queryOf } from './place.js';

const TIMEOUT_MS = 20_000;

/** The registry did not answer, or a proxy answered in its place. A change that was sent may still have been made. */
export class NoAnswerError extends Error {}

/** The registry made no change, because its state is not the one that the operator saw and confirmed. */
export class UnseenStateError extends Error {
  constructor(
    message: string,
    /** The harm that the change would do, if that is what the operator has not seen. */
    readonly fallout: Fallout | undefined,
  ) {
    super(message);
  }
}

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
  app: string,
  steps: readonly PlannedStep[],
  warned: Fallout | undefined,
): Promise<ServiceOutcome[]> {
  const targets = steps.map(({ id, step }) => ({ id, step }));
  return JSON.parse(
    await write(`service/${encodeURIComponent(app)}`, { targets, warned }),
  ) as ServiceOutcome[];
}

/** `seen` is the instance as the operator saw it. */
export async function editMetadata(
  seen: InstanceDetail,
  [key, value]: Pair,
  warned: Fallout | undefined,
): Promise<void> {
  const body = { key, value, warned, seen: seen.metadata.find(([name]) => name === key)?.[1] };
  await write(`metadata/${encodeURIComponent(seen.app)}?${queryOf({ id: seen.id })}`, body);
}

/** Sets the split, or clears it if `split` is `undefined`. `seen` is the application as the operator saw it. */
export async function changeSplit(seen: ApplicationView, split: TypedSplit | undefined): Promise<void> {
  const query = queryOf({ seen: seen.split?.setAt.toString(), held: split ? undefined : String(seen.held) });
  await write(`split/${encodeURIComponent(seen.name)}?${query}`, split);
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
  if (cause && status === 412)
    throw new UnseenStateError(cause, (headers.get('x-muster-fallout') as Fallout | null) ?? undefined);
  if (cause) throw new Error(cause);
  if (status !== 401 && status !== 403) throw new Error(`The registry answered ${status}`);
  throw new Error(`Your login does not allow this. It needs the role ${init.method ? 'operate' : 'read'}`);
}
