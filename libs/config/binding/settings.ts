import { kebabCase } from '../properties/key-names.js';
import { childKey } from '../properties/property.js';

export type SettingsClass<S extends object = object> = new () => S;

/**
 * Keys that Muster accepts although they have no effect. `reasons` maps each key below `prefix` to the explanation
 * that the start-up warning gives. A `*` at the end of a key matches any ending.
 */
export interface KeyGroup {
  readonly prefix: string;
  readonly reasons: Readonly<Record<string, string>>;
  /**
   * When true, environment variables that match these keys get no warning, because they are seldom meant as keys.
   */
  readonly sparesVariables?: boolean;
}

export type KnownKeys = SettingsClass | KeyGroup;

/** Describes how the text of a setting is converted to a value of one type, and which values are valid. */
export interface ValueType {
  /** The type's name in the configuration reference, such as `integer`. */
  readonly label: string;
  /** The words that follow "it must be" in the error for an invalid value, such as "true or false". */
  readonly expectation: string;
  readonly max?: number;
  /** Converts the text. Text that cannot be converted is returned unchanged, so that `accepts` then refuses it. */
  convert(text: string): unknown;
  accepts(value: unknown): boolean;
}

export type Shape =
  | { readonly kind: 'scalar'; readonly type: ValueType }
  | { readonly kind: 'list' | 'map' | 'mapOfLists' }
  | { readonly kind: 'objects'; readonly of: SettingsClass };

export interface KeyOptions {
  /**
   * The key's name below the class's prefix, such as `retry.enabled`. By default it is the field's name in kebab
   * case.
   */
  readonly name?: string;
  /** Other full keys for the same setting. */
  readonly aliases?: readonly string[];
  readonly secret?: boolean;
  /** For a map of objects: an entry may also be a single text, which the owner of the key reads for itself. */
  readonly takesText?: boolean;
  /**
   * For a map: the names of entries, such as `defaultZone`, that may be written in any spelling. Such an entry may
   * also be given as a list instead of comma-separated text.
   */
  readonly wellKnown?: readonly string[];
  /**
   * For a text: converts a value that can be written in several ways to its standard form, before it is checked.
   */
  normalise?(this: void, text: string): string;
  /**
   * When true, an invalid value gets a warning, and the default is used, or the maximum for a number that is too large.
   * This is for keys where Java starts with values that Muster cannot use.
   */
  readonly lenient?: boolean;
  /**
   * A further rule for a value that is present. Returns what is wrong, such as "it must start with /", or
   * `undefined`. Unlike a `@ValidatedBy` rule it does not load class-validator, so it suits keys that most apps
   * read.
   */
  check?(this: void, value: never): string | undefined;
}

export interface Declaration extends KeyOptions {
  readonly field: string;
  readonly doc: string;
  readonly shape: Shape;
}

export interface DeclaredKey extends Declaration {
  readonly key: string;
}

const prefixes = new WeakMap<object, string>();
const declarations = new WeakMap<object, Declaration[]>();

/** Marks a class whose `@Key` fields are the keys below `prefix`. A field's initialiser is its default. */
export function Settings(prefix: string): (target: SettingsClass) => void {
  return (target) => {
    prefixes.set(target, prefix);
  };
}

export function noEffect(prefix: string, reasons: Readonly<Record<string, string>>): KeyGroup {
  return { prefix, reasons };
}

export function declareKey(target: object, declaration: Declaration): void {
  declarations.set(target, [...(declarations.get(target) ?? []), declaration]);
}

/** Returns the keys that a settings class declares, including those that it inherits. */
export function keysOf(
  settings: SettingsClass,
  prefix: string = prefixes.get(settings) ?? '',
): DeclaredKey[] {
  const parent = Object.getPrototypeOf(settings) as SettingsClass;
  const own = (declarations.get(settings) ?? []).map((declaration) => ({
    ...declaration,
    key: childKey(prefix, declaration.name ?? kebabCase(declaration.field)),
  }));
  return parent.prototype ? [...keysOf(parent, prefix), ...own] : own;
}

export function isSettingsClass(known: KnownKeys): known is SettingsClass {
  return typeof known === 'function';
}

/**
 * Returns what is wrong with a value according to its key's type and `check`, or `undefined` if the value is valid
 * or absent.
 */
export function problemWith(
  { shape, check }: KeyOptions & { shape: Shape },
  value: unknown,
): string | undefined {
  if (value === undefined) return undefined;
  return shape.kind === 'scalar' && !shape.type.accepts(value)
    ? `it must be ${shape.type.expectation}`
    : check?.(value as never);
}
