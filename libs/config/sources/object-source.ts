import { childKey, property, type Property, type Source } from '../properties/property.js';

/**
 * Turns a nested object into properties with dotted keys. Functions and instances of classes other than `URL`
 * cannot be settings, and are skipped.
 */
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

/**
 * Whether a value is an array or a plain object. It looks at the length of the prototype chain instead of
 * comparing with `Object.prototype`, so that it also recognises objects from another VM context, as under Jest.
 */
function isPlainData(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return Array.isArray(value) || prototype === null || Object.getPrototypeOf(prototype) === null;
}
