import { isIndex, relaxed } from '../properties/key-names.js';
import { listPropertiesIn, membersIn, type Layers, type Member } from '../environment/layers.js';
import type { Property, Source } from '../properties/property.js';
import type { DeclaredKey } from './settings.js';

/** Returns the properties of one source that lie at or below a declared key or one of its aliases. */
export function membersOf(source: Source, { key, aliases = [] }: DeclaredKey): Member[] {
  return [...aliases, key].flatMap((name) => membersIn(source, name));
}

/**
 * Returns the properties that make up the value of a scalar or a list. All of them come from one source: that of
 * highest precedence among those that have the key.
 */
export function collectValue(layers: Layers, { key, aliases = [], shape }: DeclaredKey): Property[] {
  for (const source of layers.sources) {
    for (const name of [key, ...aliases]) {
      const properties = listPropertiesIn(source, name);
      if (properties.length === 0) continue;
      return shape.kind === 'scalar' && source.accumulates ? properties.slice(-1) : properties;
    }
  }
  return [];
}

/**
 * Returns the entries of a map, merged from all sources. An entry's name keeps its dots and its case, unless it is one
 * of the map's `wellKnown` names or comes from an environment variable.
 */
export function collectEntries(layers: Layers, declared: DeclaredKey): Map<string, Property[]> {
  const { wellKnown = [], shape } = declared;
  const entries = new Map<string, Property[]>();
  for (const source of layers.sources.toReversed()) {
    const listsBegun = new Set<string>();
    for (const { property, rest } of membersOf(source, declared)) {
      if (rest.length === 0) continue;
      const owner = rest.slice(0, -1).join('.');
      const takesList = shape.kind === 'mapOfLists' || spellingAmong(wellKnown, owner) !== undefined;
      const isItem = takesList && rest.length > 1 && isIndex(rest.at(-1));
      const written = isItem ? owner : rest.join('.');
      // The name of an environment variable cannot express the dashes of `us-east-1` or the case of `instanceId`,
      // so a variable adopts the spelling of the entry that it overrides.
      const spellings = property.variable ? [...wellKnown, ...entries.keys()] : wellKnown;
      const name = spellingAmong(spellings, written) ?? written;
      entries.set(name, isItem && listsBegun.has(name) ? [...entries.get(name)!, property] : [property]);
      if (isItem) listsBegun.add(name);
    }
  }
  return entries;
}

function spellingAmong(names: readonly string[], written: string): string | undefined {
  return names.find((name) => relaxed(name) === relaxed(written));
}
