import { lazyRequire } from '../properties/lazy-require.cjs';
import type { SettingsClass } from './settings.js';

/** Everything that the class-validator package exports. */
export type ClassValidator = typeof import('class-validator');

/**
 * Declares a class that has the field names of a settings class, with class-validator's decorators on them. The
 * decorators are passed in because importing class-validator costs about 15 MB and defines a global, which an app
 * should pay only if it configures a feature that has such rules.
 */
export type DeclareRules = (decorators: ClassValidator) => new () => object;

const declarations = new WeakMap<object, DeclareRules>();
const rulesClasses = new WeakMap<DeclareRules, new () => object>();

/**
 * Has class-validator check a settings class once its fields are filled in. The rules run only if the configuration
 * mentions the class, so the defaults alone never load class-validator. A rule's message completes the sentence
 * `Invalid <key> "<value>": …`.
 */
export function ValidatedBy(declareRules: DeclareRules): (target: SettingsClass) => void {
  return (target) => {
    declarations.set(target, declareRules);
  };
}

export function hasRules(settings: SettingsClass): boolean {
  return declarations.has(settings);
}

/** Returns, by field name, the message of a `@ValidatedBy` rule that the field's value breaks. */
export function brokenRules(settings: SettingsClass, values: object): Map<string, string> {
  const declareRules = declarations.get(settings);
  if (!declareRules) return new Map();

  const classValidator = lazyRequire.classValidator();
  // class-validator never forgets a decorated class, so each rules class is declared only once.
  const Rules = rulesClasses.get(declareRules) ?? declareRules(classValidator);
  rulesClasses.set(declareRules, Rules);

  const errors = new classValidator.Validator().validateSync(Object.assign(new Rules(), values));
  return new Map(errors.map(({ property, constraints = {} }) => [property, Object.values(constraints)[0]!]));
}
