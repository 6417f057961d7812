// Types for checking at compile time that a public option type, which is written by hand, still matches the settings
// class that its values are bound to. Each library makes that check in a file named options-drift.ts.

/** The option type that a settings class calls for: the same fields, all optional at every depth. */
export type OptionsOf<T> = T extends readonly (infer Item)[]
  ? readonly OptionsOf<Item>[]
  : T extends object
    ? { [K in keyof T]?: OptionsOf<T[K]> }
    : T;

/**
 * The dotted paths at which two option types differ, or `never` if they match. Assignability would not be enough of
 * a test, because two types are assignable to each other even if one of them lacks an optional member.
 */
export type Drift<A, B, Path extends string = ''> = [A, B] extends [
  readonly (infer X)[],
  readonly (infer Y)[],
]
  ? Drift<X, Y, Path>
  : [A, B] extends [object, object]
    ? MemberDrift<A, B, Path, keyof A | keyof B>
    : [A, B] extends [B, A]
      ? never
      : Path;

type MemberDrift<A, B, Path extends string, Name> = Name extends keyof A & keyof B
  ? Drift<NonNullable<A[Name]>, NonNullable<B[Name]>, `${Path}.${Name & string}`>
  : `${Path}.${Name & string}`;

/** Compiles only if there are no `Paths`. Otherwise the compiler's error names the options that have drifted. */
export type NoDrift<Paths extends never> = Paths;
