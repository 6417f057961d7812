import type { Property, Source } from '../properties/property.js';
import { rememberDecrypted } from './decrypted-values.js';
import type { Layers } from './layers.js';

/** One key of one source. */
export interface ListedProperty extends Pick<Property, 'name' | 'path' | 'variable' | 'origin' | 'typed'> {
  /** Whether the source wrote no text for the key, as for an empty YAML heading or list. */
  readonly isEmpty: boolean;
  /** Returns the text with its placeholders filled in. Throws a `ConfigurationError` if that cannot be done. */
  read(): string;
}

export interface ListedSource extends Pick<Source, 'isEnvironment'> {
  readonly properties: readonly ListedProperty[];
}

export interface Listing {
  /** The sources in order of precedence. */
  readonly sources: readonly ListedSource[];
  /** What each `${random.*}` placeholder gave. A later listing that is handed this map gives the same values. */
  readonly drawn: ReadonlyMap<string, string>;
}

const RANDOM_PLACEHOLDER = /(?<!\\)\$\{(random\.[^${}:]*)[^${}]*\}/g;

/** Lists every key of every source. A random value is taken from `drawnBefore` if its key's text is unchanged. */
export function listSources(layers: Layers, drawnBefore: ReadonlyMap<string, string>): Listing {
  const drawn = new Map<string, string>();

  const withRandomValues = (property: Property): Property => {
    const text = property.text.replace(RANDOM_PLACEHOLDER, (placeholder, name: string, offset: number) => {
      if (layers.find(name)) return placeholder;
      const id = JSON.stringify([property.name, property.text, offset]);
      const value = drawn.get(id) ?? drawnBefore.get(id) ?? draw(layers, { ...property, text: placeholder });
      drawn.set(id, value);
      return value;
    });
    return text === property.text ? property : { ...property, text };
  };
  const fixed = layers.only(
    layers.sources.map((source) => ({ ...source, properties: source.properties.map(withRandomValues) })),
  );

  const listed = (property: Property): ListedProperty => {
    const { name, path, variable, origin, typed, text } = property;
    const read = (): string => {
      const resolved = fixed.resolve(property);
      if (resolved.confidential) rememberDecrypted(resolved.text);
      return resolved.text;
    };
    return { name, path, variable, origin, typed, isEmpty: text === '', read };
  };
  const sources = fixed.sources.map(({ isEnvironment, properties }) => ({
    isEnvironment,
    properties: properties.map(listed),
  }));
  return { sources, drawn };
}

/** A malformed placeholder, such as `${random.int(x)}`, is kept, so that it is reported to whoever reads its key. */
function draw(layers: Layers, placeholder: Property): string {
  try {
    return layers.resolve(placeholder).text;
  } catch {
    return placeholder.text;
  }
}
