import type * as Yaml from 'yaml';
import { ConfigurationError } from '../configuration-error.js';
import { lazyRequire } from '../lazy-require.cjs';
import { childKey, property, type Property, type Source } from './property.js';

/** Aliases can multiply a small file, or refer to themselves. */
const MAX_NODES = 100_000;
const MAX_DEPTH = 64;

const QUOTE_IT = 'Put the value in quotes.';
const EXPLANATIONS: Partial<Record<Yaml.ErrorCode, string>> = {
  TAB_AS_INDENT: 'it is indented with a tab. YAML allows only spaces.',
  DUPLICATE_KEY: 'this key appears twice in one block. Merge the two.',
  BLOCK_AS_IMPLICIT_KEY:
    'check the indentation here and on the next line, and quote a value that holds ": ".',
  MULTILINE_IMPLICIT_KEY: 'expected "key: value", with a space after the colon. Check the indentation too.',
  BAD_SCALAR_START: `a value starts with a character that YAML reserves. ${QUOTE_IT}`,
  TAG_RESOLVE_FAILED: `a value starts with "!", which YAML takes for a tag. ${QUOTE_IT}`,
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape. Use single quotes.',
  // The parser's own words for this one quote the file, secrets included.
  UNEXPECTED_TOKEN: 'unexpected text. Check the indentation, and quote a value that starts with punctuation.',
};

/** One source for each document. Numbers keep their text, so that version 1.10 does not become 1.1. */
export function parseYaml(original: string, label: string): Source[] {
  return new YamlFile(original, label).documents();
}

class YamlFile {
  private readonly yaml: ReturnType<typeof lazyRequire.yaml> = lazyRequire.yaml();
  private readonly lines: Yaml.LineCounter = new this.yaml.LineCounter();
  private readonly text: string;
  private nodes: number = 0;

  constructor(
    original: string,
    private readonly label: string,
  ) {
    // Text copied from a web page is often indented with no-break spaces, which YAML would read as part of the key.
    this.text = original.replace(/^[ \u00a0]+|:\u00a0/gm, (spaces) => spaces.replaceAll('\u00a0', ' '));
  }

  documents(): Source[] {
    const options = { schema: 'failsafe', prettyErrors: false, lineCounter: this.lines };
    return this.yaml.parseAllDocuments(this.text, options).map((document) => {
      this.checkSyntax(document);
      const root = document.contents;
      if (this.yaml.isMap(root)) return { properties: this.flatten(document, '', root, 0) };
      if (root === null || (this.yaml.isScalar(root) && scalarText(root) === '')) return { properties: [] };
      throw this.error(root.range[0], 'expected "key: value" lines, with a space after each colon.');
    });
  }

  private checkSyntax(document: Yaml.Document): void {
    const unknownTags = document.warnings.filter(
      ({ code, pos }) => code === 'TAG_RESOLVE_FAILED' && !this.text.startsWith('!!', pos[0]),
    );
    // A file taken from a Maven project still holds tokens such as @project.version@.
    const errors = document.errors.filter(
      ({ code, pos }) => code !== 'BAD_SCALAR_START' || this.text[pos[0]] !== '@',
    );
    const problem = errors.find(({ code }) => code === 'TAB_AS_INDENT') ?? errors[0] ?? unknownTags[0];
    if (problem) throw this.error(problem.pos[0], EXPLANATIONS[problem.code] ?? `${problem.message}.`);
  }

  private flatten(document: Yaml.Document, name: string, node: unknown, depth: number): Property[] {
    const { isAlias, isMap, isNode, isScalar, isSeq } = this.yaml;
    const offset = (isNode(node) && node.range?.[0]) || 0;
    if (++this.nodes > MAX_NODES || depth > MAX_DEPTH) {
      throw this.error(offset, `it expands to over ${MAX_NODES} values or ${MAX_DEPTH} levels.`);
    }
    const descend = (key: string, child: unknown): Property[] =>
      this.flatten(document, key, child, depth + 1);

    if (isAlias(node)) {
      const target = node.resolve(document);
      if (!target) throw this.error(offset, `a value starts with "*" but names no anchor. ${QUOTE_IT}`);
      return descend(name, target);
    }
    if (isSeq(node) && node.items.length > 0) {
      return node.items.flatMap((item, index) => descend(`${name}[${index}]`, item));
    }
    if (isMap(node)) {
      const merged: Property[] = [];
      const own: Property[] = [];
      for (const { key, value } of node.items) {
        if (!isScalar(key)) throw this.error(offset, `a value starts with "{" or a key with "[". Quote it.`);
        if (key.value !== '<<') own.push(...descend(childKey(name, String(key.value)), value));
        else for (const base of isSeq(value) ? value.items : [value]) merged.unshift(...descend(name, base));
      }
      return [...merged, ...own];
    }
    const origin = `${this.label}:${this.lines.linePos(offset).line}`;
    return [property(name, isScalar(node) ? scalarText(node) : '', origin)];
  }

  private error(offset: number, problem: string): ConfigurationError {
    const { line } = this.lines.linePos(offset);
    return new ConfigurationError(`Cannot read ${this.label}, line ${line}: ${problem}`);
  }
}

/** Spring reads YAML 1.1, in which a bare `yes` or `off` is a boolean even where text is wanted. */
function scalarText(scalar: Yaml.Scalar): string {
  const text = String(scalar.value ?? '');
  if (scalar.type !== 'PLAIN' || scalar.tag?.endsWith(':str')) return text;
  if (/^(true|yes|on)$/i.test(text)) return 'true';
  if (/^(false|no|off)$/i.test(text)) return 'false';
  return /^(~|null|Null|NULL)$/.test(text) ? '' : text.trim();
}
