import { kebabCase } from '../properties/key-names.js';
import { childKey } from '../properties/property.js';

export type SettingsClass<S extends object = object> = new () => S;

/** Keys that are accepted although they change nothing, each with the reason. A final `*` matches any ending. */
export interface KeyGroup {
  readonly prefix: string;
  readonly reasons: Readonly<Record<string, string>>;
  /** Variables with these names are seldom meant as keys, so they are not reported. */
  readonly sparesVariables?: boolean;
}

export type KnownKeys = SettingsClass | KeyGroup;

/** How text becomes a value of one type. */
export interface ValueType {
  /** For the reference: `integer`, `list`. */
  readonly label: string;
  /** Completes "it must be …". */
  readonly expectation: string;
  readonly max?: number;
  /** Text that is not of this type is returned as it is, for `accepts` to refuse. */
  convert(text: string): unknown;
  accepts(value: unknown): boolean;
}

export type Shape =
  | { readonly kind: 'scalar'; readonly type: ValueType }
  | { readonly kind: 'list' | 'map' | 'mapOfLists' }
  | { readonly kind: 'objects'; readonly of: SettingsClass };

export interface KeyOptions {
  /** The key below the prefix, where it is not the field's name: `retry.enabled`. */
  readonly name?: string;
  /** Other full keys for the same setting. */
  readonly aliases?: readonly string[];
  readonly secret?: boolean;
  /** For a map: entries that any spelling reaches, and that take a list as well as commas. */
  readonly wellKnown?: readonly string[];
  /** For a text: gives the one form of a value that may be written in several. */
  normalise?(this: void, text: string): string;
  /** Java starts with values that Muster cannot use, so these get a warning and leave the default in force. */
  readonly lenient?: boolean;
  /** A further rule for a value that is present. Returns what is wrong, such as "it must start with /". */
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

/** The keys of a class, inherited ones included. */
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

/** What is wrong with a value that is present, if anything. */
export function problemWith(
  { shape, check }: KeyOptions & { shape: Shape },
  value: unknown,
): string | undefined {
  if (value === undefined) return undefined;
  return shape.kind === 'scalar' && !shape.type.accepts(value)
    ? `it must be ${shape.type.expectation}`
    : check?.(value as never);
}
