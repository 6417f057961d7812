import { isIndex, pathBelow, relaxed } from '../properties/key-names.js';
import type { Layers } from '../environment/layers.js';
import { lazyRequire } from '../properties/lazy-require.cjs';
import { childKey, type Property } from '../properties/property.js';
import { isSettingsClass, keysOf, type DeclaredKey, type KnownKeys } from './settings.js';

/**
 * An unknown environment variable is reported only if it is within this many letters of a real key. Many
 * variables, such as the EUREKA_PORT that Kubernetes sets, were never meant as keys.
 */
const VARIABLE_TYPO_DISTANCE = 2;

/**
 * Returns log lines about configured keys that have no effect or whose value is in stray quotes, and about unknown keys
 * below one of the prefixes in `roots`. An unknown environment variable gets one only if it resembles a real key.
 */
export function keyWarnings(layers: Layers, known: readonly KnownKeys[], roots: readonly string[]): string[] {
  const declared = known.filter(isSettingsClass).flatMap((settings) => keysOf(settings));
  const withoutEffect = known.flatMap((group) =>
    isSettingsClass(group)
      ? []
      : Object.entries(group.reasons).map(([name, reason]) => ({
          key: childKey(group.prefix, name),
          reason,
          sparesVariables: group.sparesVariables,
        })),
  );
  const properties = layers.sources.flatMap((source) => source.properties);
  const referredTo = new Set(properties.flatMap(({ text }) => placeholderNames(text)).map(relaxed));

  const warnings = new Map<string, string>();
  for (const property of properties) {
    const { path, origin } = property;
    const name = property.name.replace(/\[\d+\]$/, '');
    if (warnings.has(relaxed(name))) continue;
    const owner = declared.find((key) => binds(key, path));
    if (owner) {
      if (isValueForMap(owner, property) && !referredTo.has(property.relaxedName)) {
        warnings.set(relaxed(name), `${name} (from ${origin}) has no effect: ${owner.key} is a map.`);
      } else if (isQuoted(property)) {
        warnings.set(
          relaxed(name),
          `${name} (from ${origin}) is in quotes, which count as part of its value.`,
        );
      }
      continue;
    }

    const { reason, sparesVariables } = withoutEffect.find(({ key }) => covers(key, property)) ?? {};
    // A key that a placeholder refers to is not reported, because it has an effect through that placeholder.
    if (referredTo.has(property.relaxedName) || (sparesVariables && property.variable)) continue;
    if (reason !== undefined) {
      warnings.set(relaxed(name), `${name} (from ${origin}) has no effect: ${reason.replace(/\.$/, '')}.`);
    } else if (roots.some((root) => pathBelow(path, root))) {
      const candidates = [
        ...declared.flatMap((key) => spellingsFor(key, path)),
        ...withoutEffect.map(({ key }) => key),
      ];
      const warning = unknownKeyWarning(property, candidates);
      if (warning) warnings.set(relaxed(name), warning);
    }
  }
  return [...warnings.values()];
}

function isValueForMap({ key, shape }: DeclaredKey, { relaxedName, text }: Property): boolean {
  return shape.kind.startsWith('map') && relaxedName === relaxed(key) && text.trim() !== '';
}

/**
 * Whether a value is in quotes that the user probably expected to be removed. YAML and shells remove quotes, but a
 * properties file and Docker's `--env-file` keep them as part of the value.
 */
function isQuoted({ text, origin, variable }: Property): boolean {
  return (variable || /\.properties:\d+$/.test(origin)) && /^(["']).*\1$/.test(text);
}

function placeholderNames(text: string): string[] {
  return Array.from(text.matchAll(/\$\{([^${}:]+)/g), (match) => match[1]!);
}

function binds({ key, aliases = [], shape, takesText }: DeclaredKey, path: readonly string[]): boolean {
  return [key, ...aliases].some((name) => {
    const rest = pathBelow(path, name);
    if (rest === undefined) return false;
    if (rest.length === 0 || shape.kind === 'map' || shape.kind === 'mapOfLists') return true;
    if (takesText && rest.length === 1) return true;
    if (shape.kind === 'objects') return keysOf(shape.of, '').some((inner) => binds(inner, rest.slice(1)));
    return rest.length === 1 && isIndex(rest[0]);
  });
}

function covers(pattern: string, { path, relaxedName }: Property): boolean {
  if (pattern.endsWith('*')) return relaxedName.startsWith(relaxed(pattern.slice(0, -1)));
  return pathBelow(path, pattern) !== undefined;
}

/**
 * Returns the full keys of a declaration that a misspelt `path` could have meant. For a map or a list of objects,
 * the entry's name or index is copied from `path`.
 */
function spellingsFor({ key, shape }: DeclaredKey, path: readonly string[]): string[] {
  if (shape.kind === 'scalar' || shape.kind === 'list') return [key];
  const rest = path.slice(key.split('.').length);
  if (shape.kind !== 'objects') return [[key, ...rest].join('.')];
  const entry = isIndex(rest[0]) ? `[${rest[0]}]` : (rest[0] ?? '<name>');
  return keysOf(shape.of, childKey(key, entry)).flatMap((inner) => spellingsFor(inner, path));
}

function unknownKeyWarning(property: Property, candidates: readonly string[]): string | undefined {
  const { name, origin, relaxedName, path, text, variable } = property;
  // A YAML heading whose keys are all commented out arrives as a key with an empty value, and is no mistake.
  if (text === '' && candidates.some((key) => relaxed(key).startsWith(relaxedName))) return undefined;

  const { distance } = lazyRequire.levenshtein();
  const leaf = relaxed(path.at(-1) ?? '');
  const [nearest] = candidates
    .map((key) => {
      const edits = distance(relaxedName, relaxed(key));
      // Putting the right name under the wrong YAML heading is as common as a typo, so a key with the same last segment
      // counts as a near match, if that segment is long enough to be distinctive.
      const misplaced = !variable && leaf.length > 7 && relaxed(key.split('.').at(-1)!) === leaf;
      // Users often add `.enabled` to the name of a boolean key, so that key is the best suggestion.
      if (!variable && relaxedName === relaxed(`${key}.enabled`)) return { key, cost: 0 };
      return { key, cost: misplaced ? Math.min(edits, 2 + edits / 100) : edits };
    })
    .sort((a, b) => a.cost - b.cost);
  if (variable && (nearest === undefined || nearest.cost > VARIABLE_TYPO_DISTANCE)) return undefined;
  return `Unknown key ${name} (from ${origin}) is ignored.${nearest ? ` The nearest key is ${nearest.key}.` : ''}`;
}
