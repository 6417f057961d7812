import { STATUSES } from './format.js';

const FIELDS = ['view', 'q', 'status', 'app', 'group', 'page', 'appPage', 'instance', 'of'] as const;
const VIEWS = ['fleet', 'events', 'node'];
const GROUPS = ['registered', 'cancelled', 'changed'];
/** The registry refuses a longer search. */
export const MAX_SEARCH_CHARS = 300;

/**
 * The view, search, filters and page numbers that the user has chosen, and the instance that is open in the side
 * panel, with its application in `of`. They are kept in the URL's fragment, so any view can be bookmarked or sent to
 * a colleague.
 */
export type Place = Readonly<Partial<Record<(typeof FIELDS)[number], string>>>;

/** Reads the URL. A value that the registry would refuse is left out, since a typing error is not an outage. */
export function currentPlace(): Place {
  const given = new URLSearchParams(location.hash.slice(1));
  const place: Place = Object.fromEntries(FIELDS.map((name) => [name, given.get(name) || undefined]));
  return {
    ...place,
    app: place.app?.toUpperCase(),
    view: choiceOf(place.view, VIEWS) ?? document.body.dataset.view,
    q: place.q?.slice(0, MAX_SEARCH_CHARS),
    status: choiceOf(place.status, [...STATUSES, 'silent']),
    group: choiceOf(place.group, GROUPS),
    page: pageOf(place.page),
    appPage: pageOf(place.appPage),
  };
}

function choiceOf(given: string | undefined, choices: readonly string[]): string | undefined {
  return choices.find((choice) => choice.toLowerCase() === given?.toLowerCase());
}

function pageOf(given: string | undefined): string | undefined {
  return given?.match(/^\d{1,9}$/)?.[0];
}

export interface InstanceName {
  readonly app: string;
  readonly id: string;
}

/** Returns the place without its open instance, which is what the page behind the side panel shows. */
export function listOf(place: Place): Place {
  return { ...place, instance: undefined, of: undefined };
}

export function openedAt({ instance, of, app }: Place): InstanceName | undefined {
  return instance === undefined ? undefined : { app: of ?? app ?? '', id: instance };
}

export function hrefOfInstance(place: Place, { app, id }: InstanceName): string {
  return hrefOf({ ...place, instance: id, of: app });
}

/** Returns the search that finds exactly the instances with this metadata. */
export function searchFor(key: string, value: string): string {
  const quoted = (text: string): string =>
    /[\s"]/.test(text) ? `"${text.replace(/["\\]/g, '\\$&')}"` : text;
  return `${quoted(key)}=${quoted(value)}`;
}

export function queryOf(values: Readonly<Record<string, string | undefined>>): string {
  return String(
    new URLSearchParams(Object.entries(values).flatMap(([name, value]) => (value ? [[name, value]] : []))),
  );
}

export function hrefOf(place: Place): string {
  return `#${queryOf(place)}`;
}

/** Returns the link to the same view with changed filters. It leads to the first page of the new results. */
export function filtered(place: Place, changes: Place): string {
  return hrefOf({ ...place, page: undefined, appPage: undefined, ...changes });
}
