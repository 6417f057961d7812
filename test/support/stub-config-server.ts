import type { RequestListener } from 'node:http';

/** Property sources by name, highest precedence first. */
export type Sources = Record<string, Record<string, unknown>>;

/** Answers as a Config Server does. A function gets the request's path, and returns `undefined` for a 404. */
export const serving =
  (sources: Sources | ((path: string) => Sources | undefined), headers = {}): RequestListener =>
  (request, response) => {
    const found = typeof sources === 'function' ? sources(request.url!) : sources;
    const propertySources = Object.entries(found ?? {}).map(([name, source]) => ({ name, source }));
    response.writeHead(found ? 200 : 404, headers).end(JSON.stringify({ version: 'abc', propertySources }));
  };
