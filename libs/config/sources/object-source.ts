import {
  childKey,
  ConfigurationError,
  property,
  type Property,
  type Source,
  unreadableProperty,
} from '../properties/property.js';

/**
 * Turns a nested object into properties with dotted keys. Functions and instances of classes other than `URL`
 * cannot be settings, and are skipped.
 */
export function objectSource(values: object, origin: string): Source {
  const properties: Property[] = [];
  const ancestors = new Set<object>([values]);

  const visit = (name: string, value: unknown): void => {
    if (['string', 'number', 'boolean', 'bigint'].includes(typeof value) || value instanceof URL) {
      const typed = typeof value === 'number' || typeof value === 'boolean' ? value : undefined;
      properties.push({ ...property(name, String(value), origin), typed });
    } else if (value instanceof ConfigurationError) {
      properties.push(unreadableProperty(name, origin, value.message));
    } else if (isPlainData(value) && !ancestors.has(value)) {
      ancestors.add(value);
      if (!Array.isArray(value)) visitFields(name, value);
      else if (value.length === 0) visit(name, '');
      else for (const index of value.keys()) visit(`${name}[${index}]`, fieldOf(value, index));
      ancestors.delete(value);
    }
  };
  const visitFields = (name: string, fields: object): void => {
    for (const field of Object.keys(fields)) visit(childKey(name, field), fieldOf(fields, field));
  };

  visitFields('', values);
  return { properties };
}

/** `configServer()` gives a value that it cannot resolve as a field that throws. This returns its error. */
function fieldOf(fields: object, field: string | number): unknown {
  try {
    return Reflect.get(fields, field);
  } catch (error) {
    if (error instanceof ConfigurationError) return error;
    throw error;
  }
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
