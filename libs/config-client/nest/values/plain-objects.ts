// Turns the nodes of a value tree into the plain objects, arrays and values that an app reads.
import { isDeepStrictEqual } from 'node:util';
import { ConfigurationError } from '#config';
import { type Field, fieldsOf, isEmptyText, type ValueNode } from './value-tree.js';

/** Stands for a value that cannot be resolved. `put` turns it into a field that throws when it is read. */
export class Unreadable {
  constructor(readonly error: ConfigurationError) {}
}

/** Sets a field without running a setter. An `undefined` value removes the field. */
export function put(target: object, name: string, value: unknown, enumerable: boolean = true): void {
  if (value === undefined) {
    Reflect.deleteProperty(target, name);
    return;
  }
  const access: PropertyDescriptor =
    value instanceof Unreadable
      ? {
          get(): never {
            throw new ConfigurationError(value.error.message);
          },
          set(this: object, replacement: unknown): void {
            put(this, name, replacement, enumerable);
          },
        }
      : { value, writable: true };
  Object.defineProperty(target, name, { ...access, enumerable, configurable: true });
}

/** Returns an object's own field. A field that throws because it cannot be resolved gives an `Unreadable`. */
export function peek(target: unknown, name: string): unknown {
  if (typeof target !== 'object' || target === null || !Object.hasOwn(target, name)) return undefined;
  try {
    return Reflect.get(target, name);
  } catch (error) {
    if (error instanceof ConfigurationError) return new Unreadable(error);
    throw error;
  }
}

/** Returns the first of a field's spellings that an object has. */
export function peekAny(target: unknown, spellings: readonly string[]): unknown {
  return spellings.map((spelling) => peek(target, spelling)).find((value) => value !== undefined);
}

/** Returns a shallow copy of an object, which may be changed even if the original is frozen. */
export function copyOf(original: object): object {
  const copy: object = Object.create(Object.getPrototypeOf(original) as object | null) as object;
  for (const name of Reflect.ownKeys(original)) {
    const field = Object.getOwnPropertyDescriptor(original, name)!;
    Object.defineProperty(copy, name, {
      ...field,
      configurable: true,
      ...('value' in field && { writable: true }),
    });
  }
  return copy;
}

/** A key's node before and after a change, and the value that the key would have without either. */
export interface Change {
  readonly before?: ValueNode;
  readonly after?: ValueNode;
  readonly beneath?: unknown;
}

/**
 * Returns `live` with a change made to it. Only the keys that differ are written, so what others have added stays. No
 * object is modified: one that holds a changed key is copied, so an object that the app has read stays as it was.
 */
export function patched(live: unknown, { before, after, beneath }: Change): unknown {
  if (isDeepStrictEqual(before, after)) return live;
  // An empty list is served as empty text.
  if (after && isEmptyText(after) && Array.isArray(beneath)) return [];
  if (after && after.kind !== 'map') return rendered(after);
  const base = before && before.kind !== 'map' ? beneath : live;
  if (!after && before?.kind !== 'map') return base;

  const result = isMap(base) ? copyOf(base) : {};
  const [old, current] = [fieldsOf(before), fieldsOf(after)];
  // Removed fields come first, because a field that was only respelled is removed and then added.
  const names = [...[...old.keys()].filter((name) => !current.has(name)), ...current.keys()];
  for (const name of names) patchField(result, name, old.get(name), current.get(name), beneath);
  return !after && Object.keys(result).length === 0 ? beneath : result;
}

function patchField(
  map: object,
  name: string,
  was: Field | undefined,
  is: Field | undefined,
  beneath: unknown,
): void {
  const spellings = [name, ...(was?.aliases ?? []), ...(is?.aliases ?? [])];
  const change = { before: was?.node, after: is?.node, beneath: peekAny(beneath, spellings) };
  const value = patched(peekAny(map, spellings), change);
  // Aliases are not enumerable, so that a map has no entry twice. A field that was there beneath keeps its spelling.
  const inherited = spellings.filter((spelling) => peek(beneath, spelling) !== undefined);
  const listed = inherited.length > 0 ? inherited : [name];
  const readable = is ? [...listed, name, ...is.aliases] : listed;
  for (const spelling of spellings)
    put(map, spelling, readable.includes(spelling) ? value : undefined, listed.includes(spelling));
}

function rendered(node: ValueNode): unknown {
  if (node.kind === 'value') return node.value;
  if (node.kind === 'unreadable') return new Unreadable(node.error);
  if (node.kind === 'map') return patched(undefined, { after: node });
  const items: unknown[] = [];
  node.items.forEach((item, index) => put(items, String(index), rendered(item)));
  return items;
}

function isMap(value: unknown): value is object {
  return Object.prototype.toString.call(value) === '[object Object]' && !(value instanceof Unreadable);
}
