import type { AxiosHeaders } from 'axios';

/** The headers as a hook sees them. */
export function headersOf(given: AxiosHeaders): Headers {
  const headers = new Headers();
  for (const [name, value] of Object.entries(given.toJSON(true))) {
    try {
      headers.append(name, value as string);
    } catch {
      // `Headers` refuses some text that axios cleans and sends, so such a header is left to axios.
    }
  }
  return headers;
}

/** Keeps the spelling and the several values of what a hook left alone, and the `false` that withholds a header. */
export function withHeaders(old: AxiosHeaders, changed: Headers): AxiosHeaders {
  const headers = old.concat();
  const before = headersOf(old);
  for (const name of before.keys()) if (!changed.has(name)) headers.delete(name);
  for (const name of changed.keys())
    if (before.get(name) !== changed.get(name)) headers.set(name, changed.get(name), true);
  return headers;
}
