import { type Json, objectOf, textOf } from '../api/json.js';
import { MAX_OBJECTS } from '../api/whole-list.js';

/** What is kept of an object, with its name. */
export type Named<T> = readonly [name: string, value: T];

export interface Change<T> {
  readonly name: string;
  /** The object as it is now, or as it was last seen if it has left. */
  readonly value: T;
  /** Whether it has left the collection, because it was deleted or because its labels no longer match. */
  readonly hasLeft: boolean;
}

export interface Reader<T> {
  /** Returns what is kept of an object: `before` itself if that is unchanged, or `undefined` if it is unusable. */
  read(object: Json, before: T | undefined): T | undefined;
  /** Whether a name must have the namespace in front, because the collection spans several namespaces. */
  readonly spansNamespaces?: boolean;
}

/** The objects of one collection by name. It reports all changes of a list or an event together, and only real ones. */
export class ObjectStore<T> {
  readonly objects: Map<string, T> = new Map();

  constructor(
    private readonly reader: Reader<T>,
    private readonly onChanges: (changes: readonly Change<T>[]) => void,
  ) {}

  /** Reads an object without storing it. One that has become unusable stays as it was last seen. */
  reduce(item: unknown): Named<T> | undefined {
    const object = objectOf(item);
    const metadata = objectOf(object['metadata']);
    const ownName = textOf(metadata['name']);
    if (ownName === undefined) return undefined;
    const name = this.reader.spansNamespaces ? `${textOf(metadata['namespace'])}/${ownName}` : ownName;
    const before = this.objects.get(name);
    const value = this.reader.read(object, before) ?? before;
    return value === undefined ? undefined : [name, value];
  }

  replace(items: readonly (Named<T> | undefined)[]): void {
    const listed = new Map(items.filter((item) => item !== undefined));
    const changes: Change<T>[] = [];
    for (const [name, value] of this.objects)
      if (!listed.has(name)) changes.push({ name, value, hasLeft: true });
    for (const [name, value] of listed)
      if (this.objects.get(name) !== value) changes.push({ name, value, hasLeft: false });
    this.apply(changes);
  }

  /** Returns false if there is no room for the object. */
  put(object: Json): boolean {
    const named = this.reduce(object);
    if (!named) return true;
    const [name, value] = named;
    if (this.objects.size >= MAX_OBJECTS && !this.objects.has(name)) return false;
    if (this.objects.get(name) !== value) this.apply([{ name, value, hasLeft: false }]);
    return true;
  }

  remove(object: Json): void {
    const named = this.reduce(object);
    if (named && this.objects.has(named[0])) this.apply([{ name: named[0], value: named[1], hasLeft: true }]);
  }

  private apply(changes: readonly Change<T>[]): void {
    for (const { name, value, hasLeft } of changes) {
      if (hasLeft) this.objects.delete(name);
      else this.objects.set(name, value);
    }
    if (changes.length > 0) this.onChanges(changes);
  }
}
