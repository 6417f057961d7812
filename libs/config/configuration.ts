import { Binder, describeProblem, displayed, type EffectiveValue } from './binding/binder.js';
import { keyWarnings } from './binding/key-warnings.js';
import { isSettingsClass, type KnownKeys, type SettingsClass } from './binding/settings.js';
import { ConfigurationError } from './properties/property.js';
import { membersIn, type Layers } from './environment/layers.js';
import { looksSecret } from './properties/secrets.js';

export type { EffectiveValue };

/** All sources as they stood at start-up. Every method takes any spelling of a key. */
export class Configuration {
  // Private at run time too, so that logging the object does not print the environment.
  readonly #layers: Layers;

  constructor(
    layers: Layers,
    private readonly notes: readonly string[],
  ) {
    this.#layers = layers;
  }

  /** A checked instance of a settings class. */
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

  /** The same, but an empty value, such as a heading whose keys are commented out, does not count. */
  hasValue(key: string): boolean {
    return this.#layers.sources.some((source) =>
      membersIn(source, key).some(({ property }) => property.text !== ''),
    );
  }

  /** The error for a rule that spans several keys, in the same form as those of `bind`. */
  invalid(key: string, problem: string): ConfigurationError {
    const property = this.#layers.find(key);
    const given =
      property && displayed(key, this.#layers.resolve(property).shown, property.origin, looksSecret(key));
    return new ConfigurationError(describeProblem(key, given, problem));
  }

  /** Lines for the log about keys and values that have no effect, and about unknown keys below `roots`. */
  warnings(known: readonly KnownKeys[], roots: readonly string[] = ['eureka', 'muster']): string[] {
    const binder = new Binder(this.#layers);
    binder.review(known.filter(isSettingsClass));
    return [...this.notes, ...binder.warnings, ...keyWarnings(this.#layers, known, roots)];
  }

  /** Every key of `known` that has a value, in alphabetical order. */
  effective(known: readonly KnownKeys[]): EffectiveValue[] {
    const binder = new Binder(this.#layers);
    binder.survey(known.filter(isSettingsClass));
    const byKey = new Map(binder.values.map((value) => [value.key, value]));
    return [...byKey.values()].sort((a, b) => (a.key < b.key ? -1 : 1));
  }
}
