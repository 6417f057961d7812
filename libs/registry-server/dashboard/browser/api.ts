import type { EventRow, Fleet, InstanceDetail, Overview, Page, Pair } from '../views.js';
import { type Place, queryOf } from './place.js';

const TIMEOUT_MS = 20_000;

export interface InstanceName {
  readonly app: string;
  readonly id: string;
}

/**
 * The data that one refresh of the page fetches. Of `fleet`, `events` and `node`, only the one for the
 * current view is set.
 */
export interface Snapshot {
  readonly overview: Overview;
  readonly fleet?: Fleet;
  readonly events?: Page<EventRow>;
  readonly node?: Pair[];
  /**
   * The details of the instance that is open in the side panel, or `null` if that instance is no longer
   * registered.
   */
  readonly detail?: InstanceDetail | null;
}

export async function fetchSnapshot(
  place: Place,
  opened: InstanceName | undefined,
  signal: AbortSignal,
): Promise<Snapshot> {
  const get = async <Body>(path: string): Promise<Body> =>
    (await send(path, { signal })).json() as Promise<Body>;
  const [overview, part, detail] = await Promise.all([
    get<Overview>('overview'),
    get<unknown>(`${place.view}?${queryOf(place)}`),
    opened && get<InstanceDetail | null>(`instance?${queryOf({ ...opened })}`),
  ]);
  return { overview, detail, [String(place.view)]: part };
}

export async function setOutOfService({ app, id }: InstanceName, out: boolean): Promise<void> {
  await send(`out-of-service/${encodeURIComponent(app)}?${queryOf({ id })}`, {
    method: out ? 'PUT' : 'DELETE',
    headers: { 'x-muster-dashboard': '1' },
  });
}

async function send(path: string, init: RequestInit): Promise<Response> {
  const url = new URL(`../${path}`, import.meta.url);
  // `fetch` refuses a URL that contains credentials. If the page's own URL had a user name and password, the
  // browser remembers and sends them anyway.
  url.username = '';
  url.password = '';
  const signal = AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(init.signal ? [init.signal] : [])]);
  const response = await fetch(url, { ...init, signal }).catch(() => {
    throw new Error('The registry does not answer');
  });
  if (response.ok) return response;
  const isText = response.headers.get('content-type')?.startsWith('text/plain');
  const cause = isText ? await response.text() : response.headers.get('x-muster-cause');
  if (cause) throw new Error(cause);
  const refused = response.status === 401 || response.status === 403;
  throw new Error(refused ? 'Your login does not allow this' : `The registry answered ${response.status}`);
}
