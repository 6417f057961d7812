import { isDeepStrictEqual } from 'node:util';
import type { ConfigurationError } from '#config';

/** What a key holds. A tree of these never changes, so the trees before and after a refresh can be compared. */
export type ValueNode =
  | { readonly kind: 'value'; readonly value: string | number | boolean }
  | { readonly kind: 'unreadable'; readonly error: ConfigurationError }
  | { readonly kind: 'list'; readonly items: readonly ValueNode[] }
  | MapNode;

export interface MapNode {
  readonly kind: 'map';
  readonly fields: ReadonlyMap<string, Field>;
}

export interface Field {
  readonly node: ValueNode;
  /** The other spellings by which the field can be read. */
  readonly aliases: readonly string[];
  /** Whether the name has dots that belong to it, so that a key writes it in brackets, as in `map[a.b]`. */
  readonly needsBrackets?: boolean;
}

/** Where a node is in a tree. */
export interface Place {
  /** The key as a user writes it, such as `db.pool-size`. */
  readonly key: string;
  /** The fields that lead to the node, each with all its spellings. */
  readonly steps: readonly (readonly string[])[];
}

export const ROOT: Place = { key: '', steps: [] };
const NO_FIELDS: ReadonlyMap<string, Field> = new Map();
export const EMPTY_TREE: MapNode = { kind: 'map', fields: NO_FIELDS };

export function fieldsOf(node: ValueNode | undefined): ReadonlyMap<string, Field> {
  return node?.kind === 'map' ? node.fields : NO_FIELDS;
}

export function placeOf({ key, steps }: Place, name: string, { aliases, needsBrackets }: Field): Place {
  const separator = key === '' ? '' : '.';
  return {
    key: needsBrackets ? `${key}[${name}]` : key + separator + name,
    steps: [...steps, [name, ...aliases]],
  };
}

/** Returns the keys whose value was changed, added or removed. A list counts as one key. */
export function changedPlaces(before?: ValueNode, after?: ValueNode, place: Place = ROOT): Place[] {
  const valueOf = (node?: ValueNode): ValueNode | undefined => (node?.kind === 'map' ? undefined : node);
  const own = isDeepStrictEqual(valueOf(before), valueOf(after)) ? [] : [place];
  const [old, current] = [fieldsOf(before), fieldsOf(after)];
  const below = [...new Map([...old, ...current])].flatMap(([name, field]) =>
    changedPlaces(old.get(name)?.node, current.get(name)?.node, placeOf(place, name, field)),
  );
  return [...own, ...below];
}

/**
 * Returns `after`, except that a key which could be read before and no longer can keeps its earlier value. `onKept` is
 * told why for each such key.
 */
export function keepingReadable(
  before: ValueNode | undefined,
  after: MapNode,
  onKept: (error: ConfigurationError) => void,
): MapNode {
  const kept = (old: ValueNode | undefined, node: ValueNode): ValueNode => {
    if (node.kind === 'map') return keepingReadable(old, node, onKept);
    const error = errorIn(node);
    if (!error || !old || errorIn(old)) return node;
    onKept(error);
    return old;
  };
  return withFields(before, after, kept);
}

/** Returns `after` with the node that `choose` makes of each field's earlier and later one. */
function withFields(
  before: ValueNode | undefined,
  after: MapNode,
  choose: (old: ValueNode | undefined, node: ValueNode) => ValueNode,
): MapNode {
  const fields = [...after.fields].map(([name, field]): [string, Field] => [
    name,
    { ...field, node: choose(fieldsOf(before).get(name)?.node, field.node) },
  ]);
  return { kind: 'map', fields: new Map(fields) };
}

/** An empty list is served as empty text. Returns `after` with an empty list wherever such text follows a list. */
export function keepingLists(before: ValueNode | undefined, after: MapNode): MapNode {
  const kept = (old: ValueNode | undefined, node: ValueNode): ValueNode => {
    if (node.kind === 'map') return keepingLists(old, node);
    if (old?.kind !== 'list') return node;
    if (node.kind === 'list')
      return { kind: 'list', items: node.items.map((item, at) => kept(old.items[at], item)) };
    return isEmptyText(node) ? { kind: 'list', items: [] } : node;
  };
  return withFields(before, after, kept);
}

export function isEmptyText(node: ValueNode): boolean {
  return node.kind === 'value' && node.value === '';
}

function errorIn(node: ValueNode): ConfigurationError | undefined {
  if (node.kind === 'unreadable') return node.error;
  const parts = node.kind === 'list' ? node.items : [...fieldsOf(node).values()].map((field) => field.node);
  return parts.map(errorIn).find(Boolean);
}
