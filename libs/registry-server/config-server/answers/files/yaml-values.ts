import { isUtf8 } from 'node:buffer';
import type * as Yaml from 'yaml';
import type { Steps } from '#common';
import { lazyRequire, YAML_EXPLANATIONS, yamlScalarText } from '#config';
import { BrokenFileError, type FlatDocument, FlatDocuments, type Value } from './values.js';
import { YamlComposer } from './yaml-composer.js';
import { plainValue, taggedValue } from './yaml-scalars.js';
import { MAX_DEPTH, type YamlTokens, yamlTokens } from './yaml-tokens.js';

/** Merged maps are copied, so without a limit a chain of merges would take quadratic time and memory. */
const MAX_MERGED_ENTRIES = 500_000;
/** The lines of one value are read in a single step, which takes about 20 ms for this many. */
const MAX_LINES = 100_000;
const NODES_PER_STEP = 100;

/** A value with its aliases and merges resolved. Those that an alias repeats are shared, not copied. */
interface Tree {
  readonly offset: number;
  /** A list is a map whose keys are `[0]`, `[1]` and so on. */
  readonly content: Value | Map<string, Tree>;
  readonly isList?: boolean;
}

/** Reads a YAML file as Spring Boot does. Empty documents are left out. */
export function* yamlValues(bytes: Buffer): Steps<readonly FlatDocument[]> {
  const source = yield* yamlTokens(decode(bytes));
  const reader = new YamlReader(source);
  for (const document of yield* new YamlComposer(source).documents()) yield* reader.read(document);
  return reader.documents.all;
}

function decode(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 2);
  const isWide = (mark === 'fffe' || mark === 'feff') && bytes.length % 2 === 0;
  if (!isWide && !isUtf8(bytes)) throw new BrokenFileError('it is not UTF-8 text. Save it as UTF-8.');
  const ordered = mark === 'feff' ? Buffer.from(bytes).swap16() : bytes;
  const text = ordered
    .toString(isWide ? 'utf16le' : 'utf8')
    .replace(/^\uFEFF/, '')
    .replace(/\r\n?/g, '\n');
  if (text.split('\n', MAX_LINES + 2).length > MAX_LINES + 1)
    throw new BrokenFileError(`it has over ${MAX_LINES} lines.`);
  // oxlint-disable-next-line no-control-regex
  const control = text.search(/[\0-\x08\x0b-\x1f]/);
  if (control < 0) return text;
  throw new BrokenFileError('it holds a control character.', text.slice(0, control).split('\n').length);
}

/**
 * Prints a map or list that is used as a key, as Java does. An unfilled template such as `a: {{ b }}` is one, and Spring
 * serves the rest of such a file. Only two levels are printed, because aliases can make the whole enormous.
 */
function javaTextOf({ content, isList }: Tree, levels: number = 2): string {
  if (!(content instanceof Map)) return String(content).slice(0, 100);
  const parts: string[] = [];
  for (const [name, child] of content) {
    if (levels === 0 || parts.length === 5) break;
    parts.push((isList ? '' : `${name.slice(0, 100)}=`) + javaTextOf(child, levels - 1));
  }
  return isList ? `[${parts.join(', ')}]` : `{${parts.join(', ')}}`;
}

class YamlReader {
  readonly documents: FlatDocuments = new FlatDocuments();
  private readonly yaml: ReturnType<typeof lazyRequire.yaml> = lazyRequire.yaml();
  private readonly anchors: Map<string, Tree> = new Map();
  private nodes: number = 0;
  private merged: number = 0;

  constructor(private readonly source: YamlTokens) {}

  *read(document: Yaml.Document.Parsed): Steps<void> {
    this.anchors.clear();
    const root = yield* this.treeOf(document.contents, document.range[0]);
    const { content, isList } = root;
    if (content === '' || (isList && content instanceof Map && content.size === 0)) return;
    this.documents.begin(this.source.lineAt(root.offset));
    // Spring gives a document that is not a map the key `document`.
    if (!(content instanceof Map) || isList) yield* this.flatten('document', root, 0);
    else for (const [key, child] of content) yield* this.flatten(key, child, 0);
  }

  private *flatten(name: string, { content, offset }: Tree, depth: number): Steps<void> {
    if (++this.nodes % NODES_PER_STEP === 0) yield;
    if (depth > MAX_DEPTH) throw this.broken(`it has over ${MAX_DEPTH} levels.`, offset);
    if (!(content instanceof Map) || content.size === 0) {
      this.documents.set(name, content instanceof Map ? '' : content, this.source.lineAt(offset));
      return;
    }
    for (const [key, child] of content) {
      const joined = name.trim() === '' ? key : key.startsWith('[') ? name + key : `${name}.${key}`;
      yield* this.flatten(joined, child, depth + 1);
    }
  }

  private *treeOf(node: unknown, near: number): Steps<Tree> {
    if (++this.nodes % NODES_PER_STEP === 0) yield;
    if (!this.yaml.isNode(node)) return { offset: near, content: '' };
    const offset = node.range?.[0] ?? near;
    if (this.yaml.isAlias(node)) {
      const target = this.anchors.get(node.source);
      if (target) return target;
      throw this.broken('a value starts with "*" but names no earlier anchor. Put it in quotes.', offset);
    }
    let tree: Tree;
    if (this.yaml.isScalar(node)) tree = { offset, content: this.valueOf(node, offset) ?? '' };
    else if (node.tag !== undefined && !/:(map|seq)$/.test(node.tag)) throw this.unknownTag(offset);
    else if (this.yaml.isMap(node)) tree = { offset, content: yield* this.entriesOf(node, offset) };
    else tree = { offset, content: yield* this.itemsOf(node, offset), isList: true };
    if (node.anchor) this.anchors.set(node.anchor, tree);
    return tree;
  }

  private *itemsOf(list: Yaml.YAMLSeq, offset: number): Steps<Map<string, Tree>> {
    const items = new Map<string, Tree>();
    for (const item of list.items) items.set(`[${items.size}]`, yield* this.treeOf(item, offset));
    return items;
  }

  /** A map's own value for a key replaces a merged one completely, and an earlier merged map wins over a later one. */
  private *entriesOf(map: Yaml.YAMLMap, near: number): Steps<Map<string, Tree>> {
    const entries = new Map<string, Tree>();
    const own = new Set<string>();
    for (const pair of map.items) {
      const key = yield* this.treeOf(pair.key, near);
      const value = yield* this.treeOf(pair.value, key.offset);
      const scalar = this.yaml.isScalar(pair.key) ? pair.key : undefined;
      if (key.content === '<<' && scalar?.type === 'PLAIN') {
        const bases = value.isList && value.content instanceof Map ? value.content.values() : [value];
        for (const base of bases) yield* this.merge(base, entries, key.offset);
        continue;
      }
      // Spring puts brackets around a key that YAML does not read as text, such as 404 or `on`.
      const typed = key.content === '' && scalar ? this.valueOf(scalar, key.offset) : key.content;
      const name =
        typeof typed === 'string' ? typed : `[${typed instanceof Map ? javaTextOf(key) : String(typed)}]`;
      if (own.has(name)) throw this.broken(YAML_EXPLANATIONS.DUPLICATE_KEY!, key.offset);
      own.add(name);
      entries.set(name, value);
    }
    return entries;
  }

  private *merge({ content, isList }: Tree, entries: Map<string, Tree>, offset: number): Steps<void> {
    if (!(content instanceof Map) || isList) throw this.broken('only maps can be merged with "<<".', offset);
    this.merged += 1 + content.size;
    if (this.merged > MAX_MERGED_ENTRIES)
      throw this.broken(`it merges over ${MAX_MERGED_ENTRIES} keys.`, offset);
    for (const [name, inherited] of content) {
      if (!entries.has(name)) entries.set(name, inherited);
      if (++this.nodes % NODES_PER_STEP === 0) yield;
    }
  }

  private valueOf(scalar: Yaml.Scalar, offset: number): Value | null {
    const text = yamlScalarText(scalar, this.source.text);
    if (scalar.tag === undefined) return scalar.type === 'PLAIN' || !scalar.type ? plainValue(text) : text;
    const value = taggedValue(scalar.tag, text);
    if (value === undefined) throw this.unknownTag(offset);
    return value;
  }

  private unknownTag(offset: number): BrokenFileError {
    return this.broken('a tag that starts with "!" is not supported, or does not fit its value.', offset);
  }

  private broken(problem: string, offset: number): BrokenFileError {
    return new BrokenFileError(problem, this.source.lineAt(offset));
  }
}
