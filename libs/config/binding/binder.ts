import { ConfigurationError, type Property } from '../properties/property.js';
import { isIndex, relaxed } from '../properties/key-names.js';
import type { Layers, Member } from '../environment/layers.js';
import { HIDDEN, hideUrlPasswords, looksSecret, mayHoldKey } from '../properties/secrets.js';
import { collectEntries, collectValue, membersOf } from './collect.js';
import { brokenRules, hasRules } from './rules.js';
import { keysOf, problemWith, type DeclaredKey, type SettingsClass, type ValueType } from './settings.js';
import { TEXT } from './value-types.js';

/**
 * Matches the keys whose numbers Java accepts without checking their range, often with a special meaning for 0 or
 * -1. An unusable number in such a key gets a warning instead of stopping the start.
 */
const UNCHECKED_IN_JAVA = /^(eureka|spring\.cloud\.loadbalancer)\./;

/** The value that a key ends up with, in a form that is safe to print because secrets are hidden. */
export interface EffectiveValue {
  readonly key: string;
  readonly value: string;
  /** Where the value came from: a file and line, an environment variable, the command line, or `default`. */
  readonly source: string;
}

export function describeProblem(key: string, given: EffectiveValue | undefined, problem: string): string {
  const value = given ? ` ${JSON.stringify(given.value)} (from ${given.source})` : '';
  return `Invalid ${key}${value}: ${problem.replace(/\.$/, '')}.`;
}

/**
 * Makes a value safe to print, by hiding it if it is a secret or a private key, and by hiding passwords in URLs.
 * The caller must already have hidden any secret that a placeholder put into `value`.
 */
export function displayed(key: string, value: string, source: string, secret: boolean): EffectiveValue {
  return {
    key,
    value: (secret && value !== '') || mayHoldKey(value) ? HIDDEN : hideUrlPasswords(value),
    source,
  };
}

/** Fills in the fields of settings classes from the configuration, and records where each value came from. */
export class Binder {
  readonly values: EffectiveValue[] = [];
  /** Log lines about values that were replaced by a limit or default, or used with an unresolved placeholder. */
  readonly warnings: Set<string> = new Set();
  /** The keys, and the entries of maps, whose values are secret because they were decrypted or hold `encrypt.key`. */
  readonly confidentialKeys: Set<string> = new Set();
  private readonly problems: string[] = [];

  constructor(private readonly layers: Layers) {}

  /**
   * Returns a filled-in instance of a settings class. If any values are invalid, throws one error that lists them
   * all, one per line.
   */
  bind<S extends object>(settings: SettingsClass<S>): S {
    const instance = this.fill(settings, undefined, this.layers);
    this.throwProblems();
    return instance;
  }

  /**
   * Reads all the classes in order to collect `values`. If any values are invalid, throws one error that lists
   * them all.
   */
  collectValues(classes: readonly SettingsClass[]): void {
    for (const settings of classes) this.fill(settings, undefined, this.layers);
    this.throwProblems();
  }

  /**
   * Reads all the classes in order to collect `warnings`. It does not throw for invalid values, because `bind`
   * reports those.
   */
  collectWarnings(classes: readonly SettingsClass[]): void {
    for (const settings of classes) {
      const defaults = new settings() as Record<string, unknown>;
      for (const declared of keysOf(settings)) {
        try {
          this.read(declared, defaults[declared.field], this.layers);
        } catch (error) {
          if (!(error instanceof ConfigurationError)) throw error;
        }
      }
    }
  }

  private throwProblems(): void {
    if (this.problems.length > 0) throw new ConfigurationError([...new Set(this.problems)].join('\n'));
  }

  private fill<S extends object>(settings: SettingsClass<S>, prefix: string | undefined, scope: Layers): S {
    const instance = new settings();
    const fields = instance as Record<string, unknown>;
    const bound = keysOf(settings, prefix).map((declared) => {
      const first = this.values.length;
      fields[declared.field] = this.read(declared, fields[declared.field], scope);
      return { declared, given: this.values.slice(first) };
    });

    // A prefix is passed only for an entry of a list or map, which exists because the configuration names it.
    const isConfigured = (): boolean =>
      prefix !== undefined ||
      bound.some(({ declared }) => scope.sources.some((source) => membersOf(source, declared).length > 0));
    const broken = hasRules(settings) && isConfigured() ? brokenRules(settings, instance) : undefined;
    for (const { declared, given } of bound) {
      const value = fields[declared.field];
      const problem = problemWith(declared, value) ?? broken?.get(declared.field);
      if (problem === undefined) continue;
      const safe =
        declared.secret && typeof value === 'string' && value ? problem.replaceAll(value, HIDDEN) : problem;
      this.problems.push(
        describeProblem(declared.key, summarise(declared.key, given), this.layers.hideDecrypted(safe)),
      );
    }
    return instance;
  }

  private read(declared: DeclaredKey, initial: unknown, scope: Layers): unknown {
    const { shape } = declared;
    if (shape.kind === 'objects') return this.readObjects(declared, shape.of, initial, scope);
    if (shape.kind === 'map' || shape.kind === 'mapOfLists') return this.readMap(declared, initial, scope);

    const properties = collectValue(scope, declared);
    const value =
      shape.kind === 'scalar'
        ? this.toScalar(declared, shape.type, properties, initial)
        : this.toList(properties);
    if (value === undefined) this.recordDefault(declared, declared.key, initial);
    else this.record(declared, declared.key, properties);
    return value === undefined ? initial : this.withFallback(declared, value, initial);
  }

  /**
   * Replaces an invalid value by the key's maximum or default, with a warning, if the key is declared `lenient` or is a
   * number that matches `UNCHECKED_IN_JAVA`. A configuration that a Java Eureka starts with must not stop Muster from
   * starting.
   */
  private withFallback(declared: DeclaredKey, value: unknown, initial: unknown): unknown {
    const { key, shape } = declared;
    const isNumber = typeof value === 'number';
    const lenient = declared.lenient ?? (isNumber && UNCHECKED_IN_JAVA.test(key));
    const problem = lenient ? problemWith(declared, value) : undefined;
    if (problem === undefined) return value;

    const max = shape.kind === 'scalar' && !key.endsWith('port') ? shape.type.max : undefined;
    const capped = isNumber && max !== undefined && value > max;
    const given = this.values.pop()!;
    if (capped) this.values.push({ ...given, value: String(max) });
    else this.recordDefault(declared, key, initial);
    this.warnings.add(
      `${describeProblem(key, given, problem)} Using ${capped ? max : 'the default'} instead.`,
    );
    return capped ? max : initial;
  }

  /**
   * Converts a key's text to the key's type, or returns `undefined` if the default applies. An empty value leaves
   * the default in force, except for a text key that has a default, which becomes the empty string.
   */
  private toScalar(
    declared: DeclaredKey,
    type: ValueType,
    properties: Property[],
    initial: unknown,
  ): unknown {
    const written = this.joined(properties);
    const text = declared.secret ? written : written.trim();
    if (text !== '') return type.convert(declared.normalise?.(text) ?? text);
    return properties.length > 0 && type === TEXT && initial !== undefined ? '' : undefined;
  }

  private toList(properties: Property[]): string[] | undefined {
    return properties.length > 0 ? properties.flatMap((property) => this.layers.items(property)) : undefined;
  }

  private readMap(declared: DeclaredKey, initial: unknown, scope: Layers): unknown {
    const example = declared.wellKnown?.[0] ?? '<name>';
    const entries = collectEntries(scope, declared);
    // A plain value for the map's own key is an error only if the map has no entries. Otherwise Spring ignores the
    // value, which is often an environment variable that an entry refers to in a placeholder.
    if (entries.size === 0) {
      this.refuseWrongShape(declared, scope, () => true, `it is a map, so set ${declared.key}.${example}`);
    }

    const map = new Map<string, unknown>(Object.entries(initial ?? {}));
    for (const [name, value] of map) {
      if (!entries.has(name)) this.recordDefault(declared, `${declared.key}.${name}`, value);
    }
    for (const [name, properties] of entries) {
      map.set(name, declared.shape.kind === 'map' ? this.joined(properties) : this.toList(properties));
      this.record(declared, `${declared.key}.${name}`, properties);
    }
    return entries.size > 0 ? Object.fromEntries(map) : initial;
  }

  private readObjects(declared: DeclaredKey, item: SettingsClass, initial: unknown, scope: Layers): unknown {
    const isList = Array.isArray(initial);
    const fits = ({ rest }: Member): boolean => rest.length > 1 && (!isList || isIndex(rest[0]));
    const example = keysOf(item, declared.key + (isList ? '[0]' : '.<name>'))[0]?.key;
    this.refuseWrongShape(
      declared,
      scope,
      (member) => !fits(member),
      `it holds entries with keys such as ${example}`,
    );

    // A list of objects is taken whole from the source of highest precedence that has it, like any list. Objects that
    // are keyed by name are merged from all sources.
    const sourcesWithKey = scope.sources.filter((source) => membersOf(source, declared).length > 0);
    const within = scope.only(isList ? sourcesWithKey.slice(0, 1) : sourcesWithKey);
    const members = within.sources.flatMap((source) => membersOf(source, declared)).filter(fits);
    const names = [...new Map(members.map(({ rest }) => [relaxed(rest[0]!), rest[0]!])).values()];
    if (sourcesWithKey.length === 0) return initial;
    if (!isList) {
      return Object.fromEntries(
        names.map((name) => [name, this.fill(item, `${declared.key}.${name}`, within)]),
      );
    }
    names.sort((a, b) => Number(a) - Number(b));
    return names.map((index) => this.fill(item, `${declared.key}[${index}]`, within));
  }

  /**
   * Records a problem if a source gives the key a value of the wrong shape, such as plain text for a map. The
   * message leaves the value out, because it might be a secret.
   */
  private refuseWrongShape(
    declared: DeclaredKey,
    scope: Layers,
    isWrong: (member: Member) => boolean,
    fix: string,
  ): void {
    const wrong = scope.sources
      .flatMap((source) => membersOf(source, declared))
      .find((member) => isWrong(member) && member.property.text.trim() !== '');
    if (wrong) this.problems.push(`Invalid ${declared.key} (from ${wrong.property.origin}): ${fix}.`);
  }

  private joined(properties: Property[], form: 'text' | 'shown' = 'text'): string {
    return properties.map((property) => this.layers.resolve(property)[form]).join(',');
  }

  private record(declared: DeclaredKey, key: string, properties: Property[]): void {
    const value = this.joined(properties, 'shown').trim();
    for (const { problem, confidential } of properties.map((property) => this.layers.resolve(property))) {
      if (confidential) this.confidentialKeys.add(key);
      if (problem !== undefined) this.warnings.add(`${problem} It is used as it is written.`);
    }
    this.values.push(displayed(key, value, properties[0]!.origin, isSecret(declared, key)));
  }

  private recordDefault(declared: DeclaredKey, key: string, value: unknown): void {
    if (value !== undefined)
      this.values.push(displayed(key, String(value), 'default', isSecret(declared, key)));
  }
}

/**
 * Whether a key's value must be hidden. Unless the declaration decides, a secret-sounding name does, but only for
 * keys that hold text: a number named `token-lifetime` is no secret.
 */
function isSecret({ secret, shape }: DeclaredKey, key: string): boolean {
  const holdsText = shape.kind !== 'scalar' || shape.type === TEXT;
  return secret ?? (holdsText && looksSecret(key));
}

/**
 * Combines the values of a field that has several, such as the entries of a map, into one value for an error
 * message.
 */
function summarise(key: string, given: EffectiveValue[]): EffectiveValue | undefined {
  if (given.length === 0 || given[0]!.key === key) return given[0];
  return {
    key,
    value: given
      .map((entry) => `${entry.key.slice(key.length).replace(/^\./, '')}=${entry.value}`)
      .join(', '),
    source: [...new Set(given.map(({ source }) => source))].join(', '),
  };
}
