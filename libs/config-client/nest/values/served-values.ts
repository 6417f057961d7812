import { isDeepStrictEqual } from 'node:util';
import { copyOf, patched, peek, peekAny, put, Unreadable } from './plain-objects.js';
import {
  changedPlaces,
  EMPTY_TREE,
  fieldsOf,
  type MapNode,
  type Place,
  placeOf,
  ROOT,
  type ValueNode,
} from './value-tree.js';

/** The event that `ConfigService.changes$` emits. */
export interface ValueChange {
  readonly path: string;
  readonly oldValue: unknown;
  readonly newValue: unknown;
}

/** One field of the store. */
interface Entry {
  readonly node: ValueNode;
  /** The top-level key that the entry belongs to, which for `a.b[c.d]` is `a`. */
  readonly topKey: string;
}

/** What has been written to one field of the store. */
interface Written {
  readonly node: ValueNode;
  readonly value: unknown;
  /** What the field held before, which shows again wherever the tree has no value. */
  readonly beneath: unknown;
}

/**
 * Keeps a value tree in a store, which is the object that `ConfigService` reads and that other loaders write to as
 * well. The tree's keys override what was in the store before, one by one.
 */
export class ServedValues {
  private readonly written: Map<string, Written> = new Map();
  private entries: ReadonlyMap<string, Entry>;

  constructor(
    private readonly store: object,
    private tree: MapNode = EMPTY_TREE,
    /** Tells whether a top-level key belongs to a later loader, and so is not to be touched. */
    private readonly isTaken: (topKey: string) => boolean = () => false,
  ) {
    this.entries = entriesOf(tree);
  }

  /** The fields of the store that the tree fills. */
  names(): string[] {
    return [...this.entries.keys()];
  }

  /** Brings one field of the store up to date with the tree, and returns its value. */
  write(name: string): unknown {
    const [entry, written, live] = [this.entries.get(name), this.written.get(name), peek(this.store, name)];
    if (this.isTaken(entry?.topKey ?? name) || this.wasReplaced(name)) return live;
    const beneath = written ? written.beneath : live;
    const value = patched(live, { before: written?.node, after: entry?.node, beneath });
    put(this.store, name, value);
    if (entry) this.written.set(name, { node: entry.node, value, beneath });
    else this.written.delete(name);
    return value;
  }

  /** Puts another tree in the store, and returns the changes that the app can see. */
  replace(tree: MapNode): ValueChange[] {
    const places = changedPlaces(this.tree, tree);
    const oldValues = places.map((place) => this.valueAt(place));
    this.tree = tree;
    this.entries = entriesOf(tree);
    for (const name of new Set([...this.written.keys(), ...this.entries.keys()])) this.write(name);
    return places
      .map((place, at) => ({ path: place.key, oldValue: oldValues[at], newValue: this.valueAt(place) }))
      .filter(({ oldValue, newValue }) => !isSame(oldValue, newValue));
  }

  /** Returns the keys that `tree` changes in vain, because something else has replaced their top-level object. */
  skippedOf(tree: MapNode): string[] {
    return changedPlaces(this.tree, tree)
      .filter(({ steps }) => steps[0]?.some((name) => this.wasReplaced(name) && !this.isTaken(name)))
      .map(({ key }) => key);
  }

  /** Returns what `values`, which is the store or a copy of it, would hold without the tree. */
  removedFrom(values: object): object {
    const rest = copyOf(values);
    for (const [name, { node, beneath }] of this.written)
      if (!this.isTaken(name))
        put(
          rest,
          name,
          this.wasReplaced(name) ? peek(rest, name) : patched(peek(rest, name), { before: node, beneath }),
        );
    return rest;
  }

  /** Whether something else, such as a `forFeature()` that finished later, has put its own object in place of ours. */
  private wasReplaced(name: string): boolean {
    const written = this.written.get(name);
    return written?.node.kind === 'map' && written.value !== peek(this.store, name);
  }

  private valueAt({ steps }: Place): unknown {
    const value = steps.reduce(peekAny, this.store);
    return value instanceof Unreadable ? undefined : value;
  }
}

/**
 * `ConfigService.get` splits a key at its dots unless the store has a field of exactly that name. So whatever lies at
 * or below a name with dots of its own also gets a field under its whole key.
 */
function entriesOf(tree: MapNode): Map<string, Entry> {
  const entries = new Map<string, Entry>();
  const visit = (node: ValueNode, place: Place): void => {
    if (place.steps.some(([name]) => name!.includes('.')))
      entries.set(place.key, { node, topKey: place.key.split(/[.[]/)[0]! });
    for (const [name, field] of fieldsOf(node)) visit(field.node, placeOf(place, name, field));
  };
  for (const [name, { node, aliases }] of tree.fields)
    for (const spelling of [name, ...aliases]) entries.set(spelling, { node, topKey: spelling });
  visit(tree, ROOT);
  return entries;
}

/** A list with an item that cannot be resolved throws when it is compared, and counts as changed. */
function isSame(a: unknown, b: unknown): boolean {
  try {
    return a === b || isDeepStrictEqual(a, b);
  } catch {
    return false;
  }
}
