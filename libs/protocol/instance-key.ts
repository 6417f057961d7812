import type { InstanceName } from './instance.js';

/** One string for an application and an id. The length prefix keeps different pairs apart whatever they contain. */
export function keyOf(app: string, id: string): string {
  return `${app.length}:${app}${id}`;
}

/** The reverse of `keyOf`. */
export function nameOf(key: string): InstanceName {
  const start = key.indexOf(':') + 1;
  const end = start + Number(key.slice(0, start - 1));
  return { app: key.slice(start, end), id: key.slice(end) };
}
