import type * as ClassValidator from 'class-validator';
import { lazyRequire } from '../lazy-require.js';

// The package's index also loads every validator it has, and a table of the world's telephone numbers.
const { ValidateBy } = lazyRequire<typeof ClassValidator>(
  'class-validator/cjs/decorator/common/ValidateBy.js',
);
const { Validator } = lazyRequire<typeof ClassValidator>('class-validator/cjs/validation/Validator.js');

/** Adds a class-validator constraint to a field. `problemWith` is not asked about an absent value. */
export function constrain(
  prototype: object,
  field: string,
  problemWith: (value: unknown) => string | undefined,
): void {
  ValidateBy({
    name: 'setting',
    validator: {
      validate: (value: unknown) => value === undefined || problemWith(value) === undefined,
      defaultMessage: (args) => problemWith(args?.value) ?? '',
    },
  })(prototype, field);
}

/** What is wrong with each field that breaks a constraint. */
export function problemsOf(settings: object): Map<string, string> {
  const errors = new Validator().validateSync(settings, { forbidUnknownValues: false });
  return new Map(
    errors.map(({ property, constraints = {} }) => {
      const message = constraints['setting'] ?? Object.values(constraints).join('; ');
      return [property, message.startsWith(`${property} `) ? `it${message.slice(property.length)}` : message];
    }),
  );
}
