import { declareKey, type KeyOptions, type SettingsClass, type Shape, type ValueType } from './settings.js';
import { BOOLEAN, choiceType, durationType, numberType, TEXT, type Range } from './value-types.js';

type FieldDecorator = (prototype: object, field: string) => void;

function declare(doc: string, shape: Shape, options: KeyOptions = {}): FieldDecorator {
  return (prototype, field) => {
    declareKey(prototype.constructor, { ...options, field, doc, shape });
  };
}

function scalar(doc: string, type: ValueType, options?: KeyOptions): FieldDecorator {
  return declare(doc, { kind: 'scalar', type }, options);
}

/**
 * Decorators that declare a field of a `@Settings` class as a configuration key. The argument `doc` describes the
 * key in the generated configuration reference.
 */
export const Key = {
  text: (doc: string, options?: KeyOptions): FieldDecorator => scalar(doc, TEXT, options),

  boolean: (doc: string, options?: KeyOptions): FieldDecorator => scalar(doc, BOOLEAN, options),

  integer: (doc: string, options: KeyOptions & Range = {}): FieldDecorator =>
    scalar(doc, numberType(options, true), options),

  number: (doc: string, options: KeyOptions & Range = {}): FieldDecorator =>
    scalar(doc, numberType(options, false), options),

  /**
   * A duration such as `30s`. The field holds milliseconds, and a number without a unit is read as milliseconds.
   */
  duration: (doc: string, options: KeyOptions & Range = {}): FieldDecorator =>
    scalar(doc, durationType(options), options),

  oneOf: (doc: string, choices: readonly string[], options?: KeyOptions): FieldDecorator =>
    scalar(doc, choiceType(choices), options),

  list: (doc: string, options?: KeyOptions): FieldDecorator => declare(doc, { kind: 'list' }, options),

  /** A record of texts by name. The entries of all sources are merged over the field's initial entries. */
  map: (doc: string, options?: KeyOptions): FieldDecorator => declare(doc, { kind: 'map' }, options),

  mapOfLists: (doc: string, options?: KeyOptions): FieldDecorator =>
    declare(doc, { kind: 'mapOfLists' }, options),

  /**
   * Several instances of the settings class `of`. They form a list if the field's initial value is an array, and
   * otherwise a record by name.
   */
  objects: (doc: string, of: SettingsClass, options?: KeyOptions): FieldDecorator =>
    declare(doc, { kind: 'objects', of }, options),
};
