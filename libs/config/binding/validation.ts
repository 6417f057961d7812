import { lazyRequire } from '../properties/lazy-require.cjs';

interface Constraint {
  readonly prototype: object;
  readonly field: string;
  readonly problemWith: (value: unknown) => string | undefined;
}

/**
 * The constraints that class-validator has not been told of yet. Loading it costs 15 MB and adds a global to
 * the host's, so that waits until a value breaks one of them.
 */
const pending: Constraint[] = [];
let loaded: boolean = false;

/** Adds a class-validator constraint to a field. `problemWith` is not asked about an absent value. */
export function constrain(prototype: object, field: string, problemWith: Constraint['problemWith']): void {
  pending.push({
    prototype,
    field,
    problemWith: (value) => (value === undefined ? undefined : problemWith(value)),
  });
}

/** What is wrong with each field that breaks a constraint. */
export function problemsOf(settings: object): Map<string, string> {
  const isBroken = ({ prototype, field, problemWith }: Constraint): boolean =>
    prototype.isPrototypeOf(settings) && problemWith(Reflect.get(settings, field)) !== undefined;
  if (!loaded && !pending.some(isBroken)) return new Map();

  const { ValidateBy, validateSync } = lazyRequire.classValidator();
  loaded = true;
  for (const { prototype, field, problemWith } of pending.splice(0)) {
    ValidateBy({
      name: 'setting',
      validator: {
        validate: (value: unknown) => problemWith(value) === undefined,
        defaultMessage: (args) => problemWith(args?.value) ?? '',
      },
    })(prototype, field);
  }
  const errors = validateSync(settings, { forbidUnknownValues: false });
  return new Map(
    errors.map(({ property, constraints = {} }) => {
      const message = constraints['setting'] ?? Object.values(constraints).join('; ');
      return [property, message.startsWith(`${property} `) ? `it${message.slice(property.length)}` : message];
    }),
  );
}
