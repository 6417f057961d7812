import type { Steps } from '#common';
import { InvalidQueryError } from '../../sources/config-errors.js';
import type { Value } from '../files/values.js';

/** A list has a hole where no key gives its item. */
export type Tree = Value | TreeMap | TreeList;
export type TreeMap = Map<string, Tree>;
export type TreeList = (Tree | undefined)[];

const MAX_LEVELS = 100;
/** One key such as `list[999999999]` would otherwise make a list of that length. */
const MAX_NODES = 500_000;

/** One step from a map or list to what it holds. `start` is the offset in the flat key at which its text begins. */
interface Step {
  readonly name: string | number;
  readonly start: number;
}

/** Nests flat keys such as `a.list[0].b` into maps and lists, as Spring's `.yml` and `.json` forms do. */
export function* treeOf(values: ReadonlyMap<string, Value>): Steps<TreeMap> {
  const lists = new Set<string>();
  for (const key of values.keys()) {
    for (const { index } of key.matchAll(/\[\d+\]/g)) lists.add(key.slice(0, index));
    yield;
  }
  const root: TreeMap = new Map();
  let nodes = 0;
  for (const [key, value] of values) {
    const steps = stepsOf(key, values, lists);
    nodes += insert(root, key, steps, value, MAX_NODES - nodes);
    if (nodes > MAX_NODES || steps.length > MAX_LEVELS) {
      const limits = `${MAX_LEVELS} levels or ${MAX_NODES} entries`;
      throw new InvalidQueryError(`The values would nest to over ${limits}. Ask for the .properties form.`);
    }
    yield;
  }
  return root;
}

/**
 * Splits a key at its dots and indexes. Where the beginning of the key has a value of its own, as `a.b` may have beside
 * `a.b.c`, it cannot also be a map, so the rest stays one name with dots in it: `b.c`.
 */
function stepsOf(key: string, values: ReadonlyMap<string, Value>, lists: ReadonlySet<string>): Step[] {
  const clashes: number[] = [];
  for (const { 0: mark, index } of key.matchAll(/(?!^)[.[]/g)) {
    const before = key.slice(0, index);
    if ((values.has(before) || (mark === '.' && lists.has(before))) && clashes.push(index) === 2) break;
  }
  const [clash] = clashes;
  if (clash === undefined) return split(key, 0, key.length);
  const start = key.lastIndexOf('.', clash - 1) + 1;
  const isAfterItem = clashes.length === 1 && key.startsWith('].', clash - 1);
  const end = isAfterItem ? clash : key.length;
  return [
    ...(start === 0 ? [] : split(key, 0, start - 1)),
    { name: key.slice(start, end), start },
    ...(isAfterItem ? split(key, end + 1, key.length) : []),
  ];
}

function split(key: string, from: number, to: number): Step[] {
  const steps: Step[] = [];
  let start = from;
  for (const part of key.slice(from, to).split('.')) {
    const indexes = /(?<!^|\[\d+\])(?:\[\d+\])+$/.exec(part)?.[0] ?? '';
    steps.push({ name: part.slice(0, part.length - indexes.length), start });
    for (const [index] of indexes.matchAll(/\d+/g)) steps.push({ name: Number(index), start });
    start += part.length + 1;
  }
  return steps;
}

/** Returns how many entries were added, which is `Infinity` if they would be more than `room`. */
function insert(root: TreeMap, key: string, steps: readonly Step[], value: Value, room: number): number {
  let parent: TreeMap | TreeList = root;
  let lastMap = { map: root, start: 0 };
  let added = 0;
  for (const [position, { name, start }] of steps.entries()) {
    if (parent instanceof Map) lastMap = { map: parent, start };
    const next = steps[position + 1]?.name;
    const existing: Tree | undefined =
      parent instanceof Map ? parent.get(name as string) : parent[name as number];
    const fits = typeof next === 'number' ? Array.isArray(existing) : existing instanceof Map;
    if (next !== undefined && existing !== undefined && !fits) {
      lastMap.map.set(key.slice(lastMap.start), value);
      return added + 1;
    }
    const child: Tree =
      next === undefined ? value : (existing ?? (typeof next === 'number' ? [] : new Map()));
    if (existing === undefined)
      added += parent instanceof Map ? 1 : Math.max(0, 1 + (name as number) - parent.length);
    if (added > room) return Infinity;
    if (parent instanceof Map) parent.set(name as string, child);
    else parent[name as number] = child;
    parent = child as TreeMap | TreeList;
  }
  return added;
}
