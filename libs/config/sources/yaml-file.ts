import type * as Yaml from 'yaml';
import {
  childKey,
  ConfigurationError,
  property,
  type Property,
  type Source,
  typedValueOf,
} from '../properties/property.js';
import { lazyRequire } from '../properties/lazy-require.cjs';
import { yamlLexemes, yamlScalarText } from './yaml-corrections.js';
import { QUOTE_IT, YAML_EXPLANATIONS, yamlProblemIn } from './yaml-problems.js';

/**
 * The size and depth are limited because YAML aliases can expand a small file enormously, or refer to themselves.
 */
const MAX_NODES = 100_000;
const MAX_DEPTH = 64;
/**
 * How many lines `reindented` may repair in one file. The number is limited because each repair parses the whole
 * file again.
 */
const MAX_REINDENTED_LINES = 100;

/**
 * Parses a YAML file into one source for each of its documents. Numbers keep their text, so that version 1.10 does
 * not become 1.1.
 */
export function parseYaml(original: string, label: string): Source[] {
  // Text copied from a web page is often indented with no-break spaces, which YAML would read as part of the key.
  const text = original.replace(/^[ \u00a0]+|:\u00a0/gm, (spaces) => spaces.replaceAll('\u00a0', ' '));
  const written = new YamlFile(text, label);
  let file = written;
  for (let count = 0; count < MAX_REINDENTED_LINES; count++) {
    const next = file.reindented();
    if (!next) break;
    file = next;
  }
  return (file.isWellFormed() ? file : written).documents();
}

class YamlFile {
  private readonly yaml: ReturnType<typeof lazyRequire.yaml> = lazyRequire.yaml();
  private readonly lines: Yaml.LineCounter = new this.yaml.LineCounter();
  private readonly parsed: Yaml.Document.Parsed[];
  private nodes: number = 0;

  constructor(
    private readonly text: string,
    private readonly label: string,
  ) {
    this.lines.addNewLine(0);
    const parser = new this.yaml.Parser(this.lines.addNewLine);
    const tokens = [...yamlLexemes(text)].flatMap((lexeme) => [...parser.next(lexeme)]);
    const composer = new this.yaml.Composer({
      schema: 'failsafe',
      uniqueKeys: (a, b) => 'value' in a && 'value' in b && a.value === b.value && a.value !== '<<',
    });
    this.parsed = [...composer.compose([...tokens, ...parser.end()])];
  }

  isWellFormed(): boolean {
    return this.parsed.every((document) => yamlProblemIn(document, this.text) === undefined);
  }

  /**
   * Java's YAML parser lets a value in brackets or quotes continue on a line with any indentation, and the `yaml`
   * package does not. Returns a copy of the file with the first such line indented further, or `undefined` if the
   * file's first problem is of another kind.
   */
  reindented(): YamlFile | undefined {
    const problem = this.parsed.map((document) => yamlProblemIn(document, this.text)).find(Boolean);
    if (!problem || !/^Missing closing|sufficiently indented/.test(problem.message)) return undefined;
    const [before, after] = [this.text.slice(0, problem.pos[0]), this.text.slice(problem.pos[0])];
    if (after.trim() === '') return undefined;
    const indent = ' '.repeat(4 * MAX_DEPTH);
    return new YamlFile(before + after.replace(/^\s*/, `$&${indent}`), this.label);
  }

  documents(): Source[] {
    return this.parsed.map((document) => {
      const problem = yamlProblemIn(document, this.text);
      if (problem) throw this.error(problem.pos[0], YAML_EXPLANATIONS[problem.code] ?? `${problem.message}.`);
      const root = document.contents;
      if (this.yaml.isMap(root)) return { properties: this.flatten(document, '', root, 0) };
      if (root === null || (this.yaml.isScalar(root) && scalarText(root, this.text) === ''))
        return { properties: [] };
      throw this.error(root.range[0], 'expected "key: value" lines, with a space after each colon.');
    });
  }

  private flatten(document: Yaml.Document, name: string, node: unknown, depth: number): Property[] {
    const { isAlias, isMap, isScalar, isSeq } = this.yaml;
    this.count(node, depth);
    const descend = (key: string, child: unknown): Property[] =>
      this.flatten(document, key, child, depth + 1);

    if (isAlias(node)) return descend(name, this.target(document, node));
    if (isSeq(node) && node.items.length > 0) {
      return node.items.flatMap((item, index) => descend(`${name}[${index}]`, item));
    }
    if (isMap(node) && (node.items.length > 0 || name === '')) {
      return [...this.entries(document, node, depth)].flatMap(([key, value]) =>
        descend(childKey(name, key), value),
      );
    }
    const origin = `${this.label}:${this.lines.linePos(this.offsetOf(node)).line}`;
    if (!isScalar(node)) return [property(name, '', origin)];
    const text = scalarText(node, this.text);
    return [{ ...property(name, text, origin), typed: isText(node) ? undefined : typedValueOf(text) }];
  }

  /**
   * Returns the entries of a YAML map, including those that it merges in with `<<`. Merging is shallow: the map's
   * own value for a key replaces a merged value completely, and an earlier merged map wins over a later one.
   */
  private entries(document: Yaml.Document, map: unknown, depth: number): Map<string, unknown> {
    const { isMap, isScalar, isSeq } = this.yaml;
    this.count(map, depth);
    if (!isMap(map)) throw this.error(this.offsetOf(map), 'only maps can be merged with "<<".');
    const merged = new Map<string, unknown>();
    const own = new Map<string, unknown>();
    for (const pair of map.items) {
      const key = this.target(document, pair.key);
      if (!isScalar(key))
        throw this.error(this.offsetOf(map), `a value starts with "{" or a key with "[". Quote it.`);
      if (key.value !== '<<') {
        own.set(String(key.value), pair.value);
        continue;
      }
      const value = this.target(document, pair.value);
      for (const base of isSeq(value) ? value.items : [value]) {
        for (const [name, inherited] of this.entries(document, this.target(document, base), depth + 1)) {
          if (!merged.has(name)) merged.set(name, inherited);
        }
      }
    }
    return new Map([...[...merged].filter(([name]) => !own.has(name)), ...own]);
  }

  private target(document: Yaml.Document, node: unknown): unknown {
    const target = this.yaml.isAlias(node) ? node.resolve(document) : node;
    if (target !== undefined) return target;
    throw this.error(this.offsetOf(node), `a value starts with "*" but names no anchor. ${QUOTE_IT}`);
  }

  private count(node: unknown, depth: number): void {
    this.nodes++;
    if (this.nodes > MAX_NODES || depth > MAX_DEPTH) {
      throw this.error(this.offsetOf(node), `it expands to over ${MAX_NODES} values or ${MAX_DEPTH} levels.`);
    }
  }

  private offsetOf(node: unknown): number {
    return (this.yaml.isNode(node) && node.range?.[0]) || 0;
  }

  private error(offset: number, problem: string): ConfigurationError {
    const { line } = this.lines.linePos(offset);
    return new ConfigurationError(`Cannot read ${this.label}, line ${line}: ${problem}`);
  }
}

/**
 * Returns a scalar's text as Spring would see it. Spring reads YAML 1.1, in which an unquoted `yes` or `off` is a
 * boolean even where text is wanted.
 */
function scalarText(scalar: Yaml.Scalar, file: string): string {
  const text = scalar.type?.startsWith('BLOCK') ? yamlScalarText(scalar, file) : String(scalar.value ?? '');
  if (isText(scalar)) return text;
  if (/^([Tt]rue|TRUE|[Yy]es|YES|[Oo]n|ON)$/.test(text)) return 'true';
  if (/^([Ff]alse|FALSE|[Nn]o|NO|[Oo]ff|OFF)$/.test(text)) return 'false';
  return /^(~|null|Null|NULL)$/.test(text) ? '' : text.trim();
}

/** Whether a scalar is quoted or tagged, so that it is text whatever it spells. */
function isText(scalar: Yaml.Scalar): boolean {
  return scalar.type !== 'PLAIN' || scalar.tag?.endsWith(':str') === true;
}
