import { pathBelow } from '../properties/key-names.js';
import { property, type Source } from '../properties/property.js';

/** Maps the old name of each renamed key to its current name. Keys below an old name are renamed along with it. */
export type RenamedKeys = Readonly<Record<string, string>>;

/**
 * Returns, for each source, a new source with the values that it has under old key names, moved to the current
 * names. A warning for each such value is added to `notes`.
 */
export function renamedSources(
  sources: readonly Source[],
  renamed: RenamedKeys,
  notes: Set<string>,
): Source[] {
  return sources.map((source) => ({
    ...source,
    hiddenFromPlaceholders: true,
    properties: source.properties.flatMap(
      ({ name, path, text, origin, variable, unreadable, confidential }) =>
        Object.entries(renamed).flatMap(([old, current]) => {
          const rest = pathBelow(path, old);
          // Kubernetes sets variables such as MANAGEMENT_PORT=tcp://… for a service named "management", and those
          // must not be mistaken for the old key `management.port`.
          if (rest === undefined || (variable && (text.startsWith('tcp://') || rest.includes('tcp'))))
            return [];
          const key = [current, ...rest].join('.');
          notes.add(`${name} (from ${origin}) is an old name for ${key}, and counts unless that is set.`);
          return [{ ...property(key, text, origin), unreadable, confidential }];
        }),
    ),
  }));
}
