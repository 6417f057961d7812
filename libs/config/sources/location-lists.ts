// Splits lists such as `spring.config.import` into their locations, without cutting a Config Server's URL apart.
import { type Layers, listPropertiesIn } from '../environment/layers.js';
import { isIndex } from '../properties/key-names.js';
import { ConfigurationError, type Source } from '../properties/property.js';

export interface ListedLocation {
  /** A Config Server's import, or one or more other locations joined by `;`. */
  readonly text: string;
  /** Is set only for a Config Server's import, and says why a placeholder in `text` could not be filled in. */
  readonly problem?: string;
}

/** A comma that begins another location for certain, or a semicolon that begins a Config Server's. */
const CERTAIN_BREAK =
  /,(?=\s*(?:optional:|file:|classpath:|configtree:|configserver:|[a-z][a-z-]*:\/\/))|;(?=\s*(?:optional:)?configserver:)/i;
const SERVER_IMPORT = /^\s*(optional:)?configserver:/;
const FURTHER_URL = /^\s*https?:\/\//i;

export function isServerImport(location: string): boolean {
  return SERVER_IMPORT.test(location);
}

/**
 * Returns the locations in the first of `sources` that has the key. A placeholder that cannot be filled in is an error,
 * except in a Config Server's import, which may turn out to be switched off or optional.
 */
export function locationsOf(
  layers: Layers,
  key: string,
  sources: readonly Source[] = layers.sources,
): ListedLocation[] | undefined {
  const properties = sources.map((source) => listPropertiesIn(source, key)).find(({ length }) => length > 0);
  if (!properties) return undefined;
  const locations: ListedLocation[] = [];
  for (const property of properties) {
    const { text: whole, problem } = layers.attempt(property);
    const items = isIndex(property.path.at(-1)) ? [whole] : itemsOf(whole);
    if (problem !== undefined && !whole.includes('${')) throw new ConfigurationError(problem);
    for (const text of items.map((item) => item.trim()).filter(Boolean)) {
      const location = { text, problem: text.includes('${') ? problem : undefined };
      const last = locations.at(-1);
      if (last && isServerImport(last.text) && FURTHER_URL.test(text))
        locations.splice(-1, 1, { text: `${last.text},${text}`, problem: last.problem ?? location.problem });
      else if (location.problem === undefined || isServerImport(text)) locations.push(location);
      else throw new ConfigurationError(location.problem);
    }
  }
  return locations;
}

/** Splits a list at its commas, except those before the `@` of a server's URL, which belong to its password. */
function itemsOf(list: string): string[] {
  return list.split(CERTAIN_BREAK).flatMap((part) => {
    const loginEnd = isServerImport(part) || FURTHER_URL.test(part) ? part.lastIndexOf('@') + 1 : 0;
    const [first, ...others] = part.slice(loginEnd).split(',');
    return [part.slice(0, loginEnd) + first, ...others];
  });
}
