import type { AxiosHeaders } from 'axios';

/** Copies axios's headers into a `Headers` object, for an `AttemptHook` to read and change. */
export function headersOf(given: AxiosHeaders): Headers {
  const headers = new Headers();
  for (const [name, value] of Object.entries(given.toJSON(true))) {
    try {
      headers.append(name, value as string);
    } catch {
      // `Headers` throws for some values that axios would clean up and send. The hook does not see such a header, but
      // it is still sent.
    }
  }
  return headers;
}

/**
 * Returns a copy of axios's headers with the changes that the hooks have made in `changed`. A header that they left
 * alone keeps its case, its several values, or the value `false` with which axios omits a header.
 */
export function withHeaders(old: AxiosHeaders, changed: Headers): AxiosHeaders {
  const headers = old.concat();
  const before = headersOf(old);
  for (const name of before.keys()) if (!changed.has(name)) headers.delete(name);
  for (const name of changed.keys())
    if (before.get(name) !== changed.get(name)) headers.set(name, changed.get(name), true);
  return headers;
}
