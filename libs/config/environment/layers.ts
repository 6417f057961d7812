import { ConfigurationError, type Property, type Source } from '../properties/property.js';
import { isIndex, kebabCase, pathBelow, relaxed } from '../properties/key-names.js';
import { METADATA, Placeholders, type Resolved } from './placeholders.js';
import { looksSecret } from '../properties/secrets.js';

/** A property at or below some key, and the segments by which it is below. */
export interface Member {
  readonly property: Property;
  readonly rest: readonly string[];
}

/** The sources, strongest first, read by any spelling of a key. */
export class Layers {
  private readonly placeholders: Placeholders = new Placeholders(
    (name) => this.referredToAs(name),
    () => this.ipAddress(this),
  );

  /** `ipAddress` is asked only when a placeholder wants this machine's address, which settings help to choose. */
  constructor(
    readonly sources: readonly Source[],
    private readonly ipAddress: (layers: Layers) => string,
  ) {}

  only(sources: readonly Source[]): Layers {
    return new Layers(sources, this.ipAddress);
  }

  find(key: string): Property | undefined {
    const wanted = relaxed(key);
    return strongest(this.sources, ({ relaxedName }) => relaxedName === wanted);
  }

  resolve(property: Property): Resolved {
    const resolved = this.placeholders.resolve(property);
    if (resolved.problem === undefined || keepsItsText(property)) return resolved;
    throw new ConfigurationError(resolved.problem);
  }

  text(key: string): string | undefined {
    const property = this.find(key);
    return property && this.resolve(property).text;
  }

  /** Lists are never merged: the strongest source that has one gives all of it. */
  list(key: string): string[] | undefined {
    const source = this.sources.find((each) => listPropertiesIn(each, key).length > 0);
    return source && this.listIn(source, key);
  }

  listIn(source: Source, key: string): string[] | undefined {
    const properties = listPropertiesIn(source, key);
    return properties.length > 0 ? properties.flatMap((property) => this.items(property)) : undefined;
  }

  /** An indexed property is one item; any other holds items between commas. */
  items(property: Property): string[] {
    const { text } = this.resolve(property);
    const items = isIndex(property.path.at(-1)) ? [text] : text.split(',');
    return items.map((item) => item.trim()).filter(Boolean);
  }

  /** A name with no dot is not relaxed, or `server.port: ${SERVER_PORT:80}` would refer to itself. */
  private referredToAs(name: string): Property | undefined {
    const sources = this.sources.filter((source) => !source.hiddenFromPlaceholders);
    const wanted = relaxed(name);
    if (name.includes('.')) return strongest(sources, ({ relaxedName }) => relaxedName === wanted);
    const variable = name.toUpperCase().replaceAll('-', '_');
    return strongest(
      sources,
      (each) =>
        each.name === name || (each.variable ? each.name === variable : kebabCase(each.name) === name),
    );
  }
}

function strongest(
  sources: readonly Source[],
  matches: (property: Property) => boolean,
): Property | undefined {
  for (const { properties } of sources) {
    const found = properties.findLast(matches);
    if (found) return found;
  }
  return undefined;
}

/** Spring binds a placeholder that nothing sets as text. So does Muster, where that can open nothing. */
function keepsItsText({ name, relaxedName }: Property): boolean {
  if (relaxedName.startsWith(METADATA)) return true;
  return /^(eureka|logging|springcloudloadbalancer)/.test(relaxedName) && !looksSecret(name);
}

export function membersIn(source: Source, key: string): Member[] {
  const prefix = relaxed(key);
  return source.properties.flatMap((property) => {
    const rest = property.relaxedName.startsWith(prefix) ? pathBelow(property.path, key) : undefined;
    return rest ? [{ property, rest }] : [];
  });
}

/** The properties that make up a list in one source, in the list's order. */
export function listPropertiesIn(source: Source, key: string): Property[] {
  const members = membersIn(source, key);
  const indexed = members.filter(({ rest }) => rest.length === 1 && isIndex(rest[0]));
  const whole = members.filter(({ rest }) => rest.length === 0).map(({ property }) => property);
  if (indexed.length > 0 && whole.every(({ text }) => text === '')) {
    const byIndex = new Map(indexed.map(({ rest, property }) => [Number(rest[0]), property]));
    return [...byIndex].sort(([a], [b]) => a - b).map(([, property]) => property);
  }
  return source.accumulates ? whole : whole.slice(-1);
}
