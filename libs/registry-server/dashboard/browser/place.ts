const FIELDS = ['view', 'q', 'status', 'app', 'group', 'page', 'appPage'] as const;
const VIEWS = ['fleet', 'events', 'node'];

/**
 * The view, search, filters and page numbers that the user has chosen. They are kept in the URL's fragment,
 * so any view can be bookmarked or sent to a colleague.
 */
export type Place = Readonly<Partial<Record<(typeof FIELDS)[number], string>>>;

export function currentPlace(): Place {
  const given = new URLSearchParams(location.hash.slice(1));
  const place: Place = Object.fromEntries(FIELDS.map((name) => [name, given.get(name) || undefined]));
  return { ...place, view: VIEWS.find((view) => view === place.view) ?? document.body.dataset.view };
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
