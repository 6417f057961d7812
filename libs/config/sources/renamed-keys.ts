import { pathBelow } from '../properties/key-names.js';
import { property, type Source } from '../properties/property.js';

/** Each old name with the key that took its place. What lies below an old name moves with it. */
export type RenamedKeys = Readonly<Record<string, string>>;

/** For each source, what it says under old names, put under today's. */
export function renamedSources(
  sources: readonly Source[],
  renamed: RenamedKeys,
  notes: Set<string>,
): Source[] {
  return sources.map((source) => ({
    ...source,
    hiddenFromPlaceholders: true,
    properties: source.properties.flatMap(({ name, path, text, origin, variable }) =>
      Object.entries(renamed).flatMap(([old, current]) => {
        const rest = pathBelow(path, old);
        // Kubernetes sets MANAGEMENT_PORT=tcp://… for a service named management.
        if (rest === undefined || (variable && (text.startsWith('tcp://') || rest.includes('tcp'))))
          return [];
        const key = [current, ...rest].join('.');
        notes.add(`${name} (from ${origin}) is an old name for ${key}, and counts unless that is set.`);
        return [property(key, text, origin)];
      }),
    ),
  }));
}
