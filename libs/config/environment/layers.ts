import { configuredCipher } from '../encryption/configured-cipher.js';
import type { TextCipher } from '../encryption/text-cipher.js';
import { ConfigurationError, type Property, type Source } from '../properties/property.js';
import { isIndex, kebabCase, pathBelow, relaxed } from '../properties/key-names.js';
import { METADATA, Placeholders, type Resolved } from './placeholders.js';
import { isEncryptionKey, looksSecret } from '../properties/secrets.js';

/**
 * A property that lies at or below some key. `rest` holds the segments of the property's name that follow that
 * key.
 */
export interface Member {
  readonly property: Property;
  readonly rest: readonly string[];
}

/**
 * Looks up keys, in any spelling, in a list of configuration sources. The list is in order of precedence, so the first
 * source that has a key decides its value.
 */
export class Layers {
  /** An index for placeholders, of which a configuration may have thousands. It is made when first needed. */
  private referable: Map<string, Property[]> | undefined;
  private readonly placeholders: Placeholders = new Placeholders(
    (name) => this.referredToAs(name),
    () => this.ipAddress(this),
    () => this.cipher(),
  );
  private madeCipher: TextCipher | undefined;

  /**
   * `ipAddress` is called only when a placeholder asks for this machine's address. It is given these layers
   * because settings decide which address is chosen.
   */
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
    // Many files say `encrypt.key: ${ENCRYPT_KEY}` and run without the variable where nothing is encrypted. The key
    // then counts as unset, and `cipher` reports the placeholder if the key is needed after all.
    if (isEncryptionKey(property.name)) return { text: '', shown: '' };
    throw new ConfigurationError(resolved.problem);
  }

  /** Like `resolve`, but never throws. If the result has a `problem`, its text may still hold placeholders. */
  attempt(property: Property): Pick<Resolved, 'text' | 'problem'> {
    try {
      return this.placeholders.resolve(property);
    } catch (error) {
      if (!(error instanceof ConfigurationError)) throw error;
      return { text: property.text, problem: error.message };
    }
  }

  /** Returns the cipher for `{cipher}` values, or `undefined` if no key is set. Throws if the key cannot be used. */
  cipher(): TextCipher | undefined {
    this.madeCipher ??= configuredCipher((key) => {
      const property = this.find(key);
      const resolved = property && this.placeholders.resolve(property);
      if (resolved?.problem !== undefined) throw new ConfigurationError(resolved.problem);
      return resolved?.text;
    });
    return this.madeCipher;
  }

  hideDecrypted(message: string): string {
    return this.placeholders.hideDecrypted(message);
  }

  text(key: string): string | undefined {
    const property = this.find(key);
    return property && this.resolve(property).text;
  }

  /**
   * Returns the items of a list. Lists are never merged: all items come from the first of `sources` that has the key.
   */
  list(key: string): string[] | undefined {
    const source = this.sources.find((each) => listPropertiesIn(each, key).length > 0);
    return source && this.listIn(source, key);
  }

  listIn(source: Source, key: string): string[] | undefined {
    const properties = listPropertiesIn(source, key);
    return properties.length > 0 ? properties.flatMap((property) => this.items(property)) : undefined;
  }

  /**
   * Returns the list items in a property. A property with an index, such as `zones[0]`, is a single item, and any
   * other property is split at its commas.
   */
  items(property: Property): string[] {
    const { text } = this.resolve(property);
    const items = isIndex(property.path.at(-1)) ? [text] : text.split(',');
    return items.map((item) => item.trim()).filter(Boolean);
  }

  /**
   * Finds the property that the placeholder `${name}` refers to. Only a name with a dot matches every spelling of
   * a key, because otherwise `server.port: ${SERVER_PORT:80}` would refer to itself.
   */
  private referredToAs(name: string): Property | undefined {
    this.referable ??= byRelaxedName(this.sources.filter((source) => !source.hiddenFromPlaceholders));
    const alike = this.referable.get(relaxed(name)) ?? [];
    if (name.includes('.')) return alike[0];
    const variable = name.toUpperCase().replaceAll('-', '_');
    return alike.find(
      (each) =>
        each.name === name || (each.variable ? each.name === variable : kebabCase(each.name) === name),
    );
  }
}

/** Groups the properties that are spellings of one key. In each group, the one that takes precedence is first. */
function byRelaxedName(sources: readonly Source[]): Map<string, Property[]> {
  const groups = new Map<string, Property[]>();
  for (const property of sources.flatMap(({ properties }) => properties.toReversed())) {
    if (!groups.has(property.relaxedName)) groups.set(property.relaxedName, []);
    groups.get(property.relaxedName)!.push(property);
  }
  return groups;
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

/**
 * Whether a property may keep an unresolved placeholder as literal text, as it would in Spring. Muster allows that
 * only where it cannot weaken security, so that `${PASSWORD}` never becomes a password.
 */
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

/** Returns the properties that make up a list in one source, in the list's order. */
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
