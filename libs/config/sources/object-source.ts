import { childKey, property, type Property, type Source } from '../properties/property.js';

/** Flattens nested options. Functions and instances of classes are no settings, and are passed over. */
export function objectSource(values: object, origin: string): Source {
  const properties: Property[] = [];
  const ancestors = new Set<object>([values]);

  const visit = (name: string, value: unknown): void => {
    if (['string', 'number', 'boolean', 'bigint'].includes(typeof value) || value instanceof URL) {
      properties.push(property(name, String(value), origin));
    } else if (isPlainData(value) && !ancestors.has(value)) {
      ancestors.add(value);
      if (!Array.isArray(value)) visitFields(name, value);
      else if (value.length === 0) visit(name, '');
      else value.forEach((item, index) => visit(`${name}[${index}]`, item));
      ancestors.delete(value);
    }
  };
  const visitFields = (name: string, fields: object): void => {
    for (const [field, value] of Object.entries(fields)) visit(childKey(name, field), value);
  };

  visitFields('', values);
  return { properties };
}

/** Goes by the depth of the prototype chain, which also holds for objects made in another realm. */
function isPlainData(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return Array.isArray(value) || prototype === null || Object.getPrototypeOf(prototype) === null;
}
