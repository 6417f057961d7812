import { type Json, objectOf, textOf } from '../api/json.js';
import { bytesOf, type MemoryPool, MemoryShare } from './memory-share.js';

/** What is kept of an object, with its name and the memory that it takes. */
export interface Kept<T> {
  readonly name: string;
  readonly value: T;
  readonly bytes: number;
}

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
  /** Returns the memory for what the bridge derives from an object. */
  derivedBytes?(value: T): number;
  /** Whether a name must have the namespace in front, because the collection spans several namespaces. */
  readonly spansNamespaces?: boolean;
}

/** The objects of one collection by name. It reports all changes of a list or an event together, and only real ones. */
export class ObjectStore<T> {
  readonly objects: Map<string, T> = new Map();
  readonly share: MemoryShare;

  constructor(
    private readonly reader: Reader<T>,
    pool: MemoryPool,
    private readonly onChanges: (changes: readonly Change<T>[]) => void,
  ) {
    this.share = new MemoryShare(pool);
  }

  /** Reads an object without storing it. One that has become unusable stays as it was last seen. */
  reduce(item: unknown): Kept<T> | undefined {
    const object = objectOf(item);
    const metadata = objectOf(object['metadata']);
    const ownName = textOf(metadata['name']);
    if (ownName === undefined) return undefined;
    const name = this.reader.spansNamespaces ? `${textOf(metadata['namespace'])}/${ownName}` : ownName;
    const before = this.objects.get(name);
    const value = this.reader.read(object, before) ?? before;
    return value === undefined ? undefined : { name, value, bytes: this.bytesOf(name, value) };
  }

  /** Returns false, and changes nothing, if there is no room for the objects. */
  replace(items: readonly Kept<T>[]): boolean {
    if (!this.share.resize(items.reduce((sum, { bytes }) => sum + bytes, 0))) return false;
    const listed = new Map(items.map(({ name, value }) => [name, value]));
    const changes: Change<T>[] = [];
    for (const [name, value] of this.objects)
      if (!listed.has(name)) changes.push({ name, value, hasLeft: true });
    for (const [name, value] of listed)
      if (this.objects.get(name) !== value) changes.push({ name, value, hasLeft: false });
    this.apply(changes);
    return true;
  }

  /** Returns false if there is no room for the object. */
  put(object: Json): boolean {
    const kept = this.reduce(object);
    if (!kept) return true;
    const { name, value, bytes } = kept;
    const before = this.objects.get(name);
    if (before === value) return true;
    if (!this.share.resize(this.share.bytes + bytes - this.bytesOf(name, before))) return false;
    this.apply([{ name, value, hasLeft: false }]);
    return true;
  }

  remove(object: Json): void {
    const kept = this.reduce(object);
    if (!kept || !this.objects.has(kept.name)) return;
    const { name, value } = kept;
    this.share.resize(this.share.bytes - this.bytesOf(name, this.objects.get(name)));
    this.apply([{ name, value, hasLeft: true }]);
  }

  /** Forgets all objects without reporting it. */
  clear(): void {
    this.objects.clear();
    this.share.resize(0);
  }

  private bytesOf(name: string, value: T | undefined): number {
    return value === undefined
      ? 0
      : bytesOf(name) + bytesOf(value) + (this.reader.derivedBytes?.(value) ?? 0);
  }

  private apply(changes: readonly Change<T>[]): void {
    for (const { name, value, hasLeft } of changes) {
      if (hasLeft) this.objects.delete(name);
      else this.objects.set(name, value);
    }
    if (changes.length > 0) this.onChanges(changes);
  }
}
