// Turns Spring's flat keys, from sources in order of precedence, into one tree of maps, lists and values.
import {
  ConfigurationError,
  kebabCase,
  type ListedProperty,
  type ListedSource,
  relaxed,
  typedValueOf,
  toBoolean,
} from '#config';
import { EMPTY_TREE, type Field, fieldsOf, type MapNode, type ValueNode } from './value-tree.js';

/** A key with more parts than this is left out. */
const MAX_PARTS = 64;

interface Part {
  readonly text: string;
  readonly inBrackets: boolean;
}

/** A key of one source that lies at or below the node that is being built. */
interface Member {
  readonly property: ListedProperty;
  /** The position of the key's source. The lowest rank wins. */
  readonly rank: number;
  /** The parts of the key that follow the node. For an environment variable they are the words of its name. */
  readonly rest: readonly Part[];
  /**
   * A `setting` adds its key to the tree. An `override`, which comes from the environment, only replaces the value
   * of a key that is there. An `example` has no value of its own, and shows how a key is spelled and typed.
   */
  readonly role: 'setting' | 'override' | 'example';
}

/** In every list of members in this file, the member that wins comes first. */
type Members = readonly Member[];

export function buildTree(sources: readonly ListedSource[]): MapNode {
  const members = sources.flatMap(({ properties, isEnvironment }, rank) =>
    properties.toReversed().map((property): Member => ({
      property,
      rank,
      rest: partsOf(property),
      role: isEnvironment ? 'override' : 'setting',
    })),
  );
  return mapOf(members.filter(isUsable)) ?? EMPTY_TREE;
}

function partsOf({ name, path, variable }: ListedProperty): Part[] {
  return path.map((text) => ({
    text,
    inBrackets: variable ? /^\d+$/.test(text) : name.includes(`[${text}]`),
  }));
}

function isUsable({ rest }: Member): boolean {
  return rest.length > 0 && rest.length <= MAX_PARTS && rest.every(({ text }) => text !== '__proto__');
}

/** Returns the value or list at a node, and the map of the keys below it. A node may have both. */
function contentOf(members: Members): { own?: ValueNode; map?: MapNode } {
  const wholes = members.filter(({ rest }) => rest.length === 0);
  const hasValue = wholes.some(({ role }) => role !== 'override');
  if (isList(members, hasValue)) {
    const own = listOf(members.filter((member) => member.rest.length === 0 || indexOf(member) !== undefined));
    return { own, map: mapOf(members.filter((member) => indexOf(member) === undefined)) };
  }
  const map = mapOf(members);
  const isHeading = map !== undefined && wholes.find(({ role }) => role !== 'override')?.property.isEmpty;
  return { own: hasValue && !isHeading ? valueOf(wholes) : undefined, map };
}

function valueOf(wholes: Members): ValueNode | undefined {
  const winner = wholes.find(({ role }) => role !== 'example');
  const replaced = wholes.find(({ property }) => property.typed !== undefined)?.property.typed;
  return winner && orUnreadable(() => typedLike(replaced, winner.property.typed ?? winner.property.read()));
}

/** Text that replaces a number or boolean becomes one too if it spells one, so that `CACHE=false` is not truthy. */
function typedLike(replaced: unknown, value: string | number | boolean): ValueNode {
  const text = String(value);
  if (typeof replaced === 'boolean' && typeof value === 'string')
    return { kind: 'value', value: toBoolean(text) ?? value };
  const typed = typedValueOf(text);
  return { kind: 'value', value: typeof replaced === 'number' && typeof typed === 'number' ? typed : value };
}

function orUnreadable(read: () => ValueNode): ValueNode {
  try {
    return read();
  } catch (error) {
    if (error instanceof ConfigurationError) return { kind: 'unreadable', error };
    throw error;
  }
}

function indexOf({ rest: [part] }: Member): number | undefined {
  return part?.inBrackets && /^(0|[1-9]\d*)$/.test(part.text) ? Number(part.text) : undefined;
}

/** Returns the members of one source by their index, or `undefined` unless the indexes count up from 0. */
function itemsOf(members: Members): Members[] | undefined {
  const byIndex = groupBy(members, indexOf);
  const items = Array.from({ length: byIndex.size }, (_, index) => byIndex.get(index) ?? []);
  return items.length > 0 && items.every((item) => item.length > 0) ? items : undefined;
}

/**
 * Spring writes a map with numbers for keys as it writes a list, so only indexes that count up from 0 make a list.
 * The environment can turn a value into a list, because an empty list is served as an empty value.
 */
function isList(members: Members, hasValue: boolean): boolean {
  const deciding = members.filter(({ role }) => hasValue || role !== 'override');
  return [...groupBy(deciding, ({ rank }) => rank).values()].some(itemsOf);
}

/** Takes a list whole from the first source that has it, either as items or as one text with commas. */
function listOf(members: Members): ValueNode | undefined {
  const winner = members.find(({ role }) => role !== 'example');
  if (!winner) return undefined;
  const own = members.filter(({ rank }) => rank === winner.rank);
  const examples = members.filter((member) => member.rank > winner.rank && indexOf(member) === 0);
  const whole = own.find(({ rest }) => rest.length === 0)?.property;
  if (whole && (!whole.isEmpty || own.every(({ rest }) => rest.length === 0)))
    return orUnreadable(() => splitList(whole.read(), examples[0]));

  const items = itemsOf(own);
  if (!items) {
    const { name, origin } = winner.property;
    const message = `Cannot read the list with ${name} (from ${origin}): a source that sets an item must set the whole list, from item 0 and with no gaps.`;
    return { kind: 'unreadable', error: new ConfigurationError(message) };
  }
  // A variable's name does not show how a field is spelled, so that is taken from the list that it replaces.
  const shown = winner.property.variable ? examples.map((member) => descend(member, 1, 'example')) : [];
  return {
    kind: 'list',
    items: items.map((item) => itemOf([...item.map((member) => descend(member, 1, 'setting')), ...shown])),
  };
}

function splitList(text: string, example: Member | undefined): ValueNode {
  const items = text
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);
  return { kind: 'list', items: items.map((item) => typedLike(example?.property.typed, item)) };
}

function itemOf(members: Members): ValueNode {
  const { own, map } = contentOf(members);
  return map ?? own ?? EMPTY_TREE;
}

function descend(member: Member, parts: number, role: Member['role'] = member.role): Member {
  return { ...member, rest: member.rest.slice(parts), role };
}

/** The members of one field of a map, and how they spell its name, from the weakest source to the strongest. */
interface Child {
  readonly spellings: readonly Part[];
  readonly members: Member[];
}

function mapOf(members: Members): MapNode | undefined {
  const fields = new Map<string, Field>();
  const dotted = new Map<string, Field>();
  for (const { spellings, members: below } of childrenOf(members)) {
    const { text: name, inBrackets } = spellings[0]!;
    const { own, map } = contentOf(below.sort((a, b) => a.rank - b.rank));
    const node = own ?? map;
    if (node)
      fields.set(name, {
        node,
        aliases: aliasesOf(spellings),
        needsBrackets: inBrackets && name.includes('.'),
      });
    // A value cannot have fields, so the keys below it stand beside it, as `com.acme` does beside `com`.
    if (own)
      for (const [inner, field] of fieldsOf(map))
        dotted.set(`${name}.${inner}`, { node: field.node, aliases: [] });
  }
  for (const [name, field] of dotted) if (!fields.has(name)) fields.set(name, field);
  for (const [name, field] of fields)
    fields.set(name, { ...field, aliases: field.aliases.filter((alias) => !fields.has(alias)) });
  return fields.size > 0 ? { kind: 'map', fields } : undefined;
}

function childrenOf(members: Members): Child[] {
  const parents = members.filter(({ rest }) => rest.length > 0);
  const namesFields = ({ role, property }: Member): boolean => role !== 'override' && !property.variable;
  // The list is reversed so that a map's fields are in the order of its weakest source.
  const named = groupBy(parents.filter(namesFields).toReversed(), ({ rest }) => relaxed(rest[0]!.text));
  const children = new Map([...named].map(([name, alike]) => [name, toldApart(alike).map(childOf)]));

  for (const member of parents.filter((each) => !namesFields(each))) {
    // In DB_POOL_SIZE, the field below `db` may be `pool` or `pool-size`.
    const words = member.rest
      .slice(0, member.property.variable ? undefined : 1)
      .map(({ text }) => relaxed(text));
    const matches = words.flatMap((_, at) =>
      (children.get(words.slice(0, at + 1).join('')) ?? []).map((child) => ({ child, parts: at + 1 })),
    );
    for (const { child, parts } of matches) child.members.push(descend(member, parts));
    if (matches.length === 0 && member.role === 'setting') children.set(words[0]!, [childOf([member])]);
  }
  return [...children.values()].flat();
}

/**
 * Names that differ only in case and separators are one key, as in Spring. But a source that has both `Bob` and `bob`
 * in a map means two entries, and then only a name's kebab and camel forms are the same.
 */
function toldApart(alike: Members): Members[] {
  const bySpelling = (members: Members): Members[] => [
    ...groupBy(members, ({ rest }) =>
      rest[0]!.inBrackets ? rest[0]!.text : camelCase(rest[0]!.text),
    ).values(),
  ];
  const sources = [...groupBy(alike, ({ rank }) => rank).values()];
  const inBrackets = alike.some(({ rest }) => rest[0]!.inBrackets);
  return inBrackets || sources.some((source) => bySpelling(source).length > 1) ? bySpelling(alike) : [alike];
}

function childOf(weakestFirst: Members): Child {
  return {
    spellings: weakestFirst.map(({ rest }) => rest[0]!),
    members: weakestFirst.toReversed().map((member) => descend(member, 1)),
  };
}

function aliasesOf(spellings: readonly Part[]): string[] {
  const forms = spellings.flatMap(({ text, inBrackets }) =>
    !inBrackets && /^[a-z][a-z\d]*(-[a-z\d]+|[A-Z][a-z\d]*)*$/.test(text)
      ? [text, camelCase(text), kebabCase(text)]
      : [text],
  );
  return [...new Set(forms)].sort();
}

function camelCase(name: string): string {
  return name.replace(/-([a-z])/g, (_, letter: string) => letter.toUpperCase());
}

/** Members for which `keyOf` gives `undefined` are left out. */
function groupBy<K>(members: Members, keyOf: (member: Member) => K | undefined): Map<K, Member[]> {
  const groups = new Map<K, Member[]>();
  for (const member of members) {
    const key = keyOf(member);
    if (key === undefined) continue;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)!.push(member);
  }
  return groups;
}
