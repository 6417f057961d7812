import { Binder, describeProblem, displayed, type EffectiveValue } from './binding/binder.js';
import { keyWarnings } from './binding/key-warnings.js';
import { isSettingsClass, type KnownKeys, type SettingsClass } from './binding/settings.js';
import type { TextCipher } from './encryption/text-cipher.js';
import { ConfigurationError } from './properties/property.js';
import { membersIn, type Layers } from './environment/layers.js';
import { type Listing, listSources } from './environment/listing.js';
import { looksSecret } from './properties/secrets.js';
import { activeProfiles } from './sources/profiles.js';

export type { EffectiveValue };

/** Lets the functions of this library reach a configuration's layers, which are no part of its public interface. */
const layersOf = new WeakMap<Configuration, Layers>();

/**
 * Returns the cipher that the keys below `encrypt` describe, or `undefined` if they name no key. Throws a
 * `ConfigurationError` with the remedy if they name one that cannot be used, such as a key store.
 */
export function cipherOf(configuration: Configuration): TextCipher | undefined {
  return layersOf.get(configuration)!.cipher();
}

/** Returns the active profiles, with those that are included and the members of their groups. */
export function profilesOf(configuration: Configuration): string[] {
  return activeProfiles(layersOf.get(configuration)!);
}

/** Returns a message with the configuration's decrypted values hidden, for an error that may quote a setting. */
export function hideDecrypted(configuration: Configuration, message: string): string {
  return layersOf.get(configuration)!.hideDecrypted(message);
}

/** Returns a binder for a caller that needs to know more about the values than `Configuration.bind` tells. */
export function binderOf(configuration: Configuration): Binder {
  return new Binder(layersOf.get(configuration)!);
}

/** Returns `known` without the groups of settings that have an invalid value. */
export function validGroups(configuration: Configuration, known: readonly KnownKeys[]): KnownKeys[] {
  return known.filter((keys) => {
    try {
      configuration.effective([keys]);
      return true;
    } catch {
      return false;
    }
  });
}

/**
 * The configuration from all sources, as it stood at start-up. Every method accepts any spelling of a key, such as
 * `my-url` or `myUrl`.
 */
export class Configuration {
  // This is a `#` field so that logging the object does not print the environment and its secrets.
  readonly #layers: Layers;

  constructor(
    layers: Layers,
    private readonly notes: readonly string[],
  ) {
    this.#layers = layers;
    layersOf.set(this, layers);
  }

  /**
   * Returns an instance of a settings class with its fields filled in. Throws a `ConfigurationError` if a value is
   * invalid.
   */
  bind<S extends object>(settings: SettingsClass<S>): S {
    return new Binder(this.#layers).bind(settings);
  }

  get(key: string): string | undefined {
    return this.#layers.text(key);
  }

  /** Whether any source has the key, or a key below it. */
  isSet(key: string): boolean {
    return this.#layers.sources.some((source) => membersIn(source, key).length > 0);
  }

  /**
   * Whether any source has a non-empty value at or below the key. A YAML heading whose keys are all commented out
   * is set, but has no value.
   */
  hasValue(key: string): boolean {
    return this.#layers.sources.some((source) =>
      membersIn(source, key).some(({ property }) => property.text !== ''),
    );
  }

  /**
   * @internal Lists every key of every source, secrets included. `drawnBefore` is the `drawn` of an earlier listing,
   * whose random values are then kept.
   */
  list(drawnBefore: ReadonlyMap<string, string> = new Map()): Listing {
    return listSources(this.#layers, drawnBefore);
  }

  /** @internal Returns the same configuration with one more line among its warnings. */
  withWarning(line: string): Configuration {
    return new Configuration(this.#layers, [...this.notes, line]);
  }

  /**
   * Builds the error for a problem that `bind` cannot find, such as two keys that contradict each other. Like the
   * errors of `bind`, it names the key, its value and its source.
   */
  invalid(key: string, problem: string): ConfigurationError {
    const property = this.#layers.find(key);
    const given =
      property && displayed(key, this.#layers.resolve(property).shown, property.origin, looksSecret(key));
    return new ConfigurationError(describeProblem(key, given, this.#layers.hideDecrypted(problem)));
  }

  /**
   * Returns log lines about keys and values that have no effect, and about unknown keys below the prefixes in
   * `roots`.
   */
  warnings(known: readonly KnownKeys[], roots: readonly string[] = ['eureka', 'muster']): string[] {
    const binder = new Binder(this.#layers);
    binder.collectWarnings(known.filter(isSettingsClass));
    return [...this.notes, ...binder.warnings, ...keyWarnings(this.#layers, known, roots)];
  }

  /**
   * Returns the value and source of every key of the settings classes in `known` that has a value, in alphabetical
   * order and with secrets hidden. Throws if any value is invalid.
   */
  effective(known: readonly KnownKeys[]): EffectiveValue[] {
    const binder = new Binder(this.#layers);
    binder.collectValues(known.filter(isSettingsClass));
    const byKey = new Map(binder.values.map((value) => [value.key, value]));
    return [...byKey.values()].sort((a, b) => (a.key < b.key ? -1 : 1));
  }
}
