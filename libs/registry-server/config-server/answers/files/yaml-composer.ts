import type * as Yaml from 'yaml';
import type { Steps } from '#common';
import { lazyRequire, YAML_EXPLANATIONS, yamlProblemIn } from '#config';
import { BrokenFileError } from './values.js';
import type { YamlTokens } from './yaml-tokens.js';

type Collection = Yaml.CST.BlockMap | Yaml.CST.BlockSequence | Yaml.CST.FlowCollection;
type Item = Yaml.CST.CollectionItem;

/** About how many entries the `yaml` package composes in a millisecond or two. */
const ENTRIES_PER_PART = 200;

// The package's own check for repeated keys takes quadratic time, so yaml-values.ts makes that check. Its strict mode
// would take the gap that a cut leaves for a part of the next key, and refuse that key as too long.
const OPTIONS = { schema: 'failsafe', uniqueKeys: false, strict: false, keepSourceTokens: true } as const;

/**
 * Turns a syntax tree into documents. The `yaml` package composes a document in one go, which for a large one would
 * hold up heartbeats for a second. So large maps and lists are cut into parts, which are composed one at a time.
 */
export class YamlComposer {
  private readonly yaml: ReturnType<typeof lazyRequire.yaml> = lazyRequire.yaml();
  /** The parts that were cut off the end of each large collection. */
  private readonly laterParts: Map<Yaml.CST.Token, Item[][]> = new Map();

  constructor(private readonly source: YamlTokens) {}

  *documents(): Steps<Yaml.Document.Parsed[]> {
    const composer = new this.yaml.Composer(OPTIONS);
    const documents: Yaml.Document.Parsed[] = [];
    for (const token of this.source.tokens) {
      if (token.type === 'document') yield* this.cut(token.value);
      documents.push(...composer.next(token));
      yield;
    }
    documents.push(...composer.end(true, this.source.text.length));
    for (const document of documents) yield* this.complete(document);
    return documents;
  }

  /** Cuts the large collections in and below `token` down to their first part. Returns how many entries are left. */
  private *cut(token: Yaml.CST.Token | null | undefined): Steps<number> {
    if (!this.yaml.CST.isCollection(token)) return 0;
    const parts: { items: Item[]; entries: number }[] = [{ items: [], entries: 0 }];
    for (const item of token.items) {
      const entries = 1 + (yield* this.cut(item.key)) + (yield* this.cut(item.value));
      const last = parts.at(-1)!;
      if (last.entries > 0 && last.entries + entries > ENTRIES_PER_PART) {
        parts.push({ items: [item], entries });
        yield;
      } else {
        last.items.push(item);
        last.entries += entries;
      }
    }
    const [first, ...later] = parts.map(({ items }) => items);
    (token as { items: Item[] }).items = first!;
    if (later.length > 0) {
      this.laterParts.set(token, later);
      // The package places some errors where the previous collection ended, so an empty entry marks that place.
      const offset = offsetOf(later.at(-1)!.at(-1)!, token);
      if (token.type !== 'flow-collection')
        first!.push({ start: [{ type: 'space', offset, indent: 0, source: '' }] });
    }
    return parts[0]!.entries;
  }

  private *complete(document: Yaml.Document.Parsed): Steps<void> {
    const problem = yamlProblemIn(document, this.source.text);
    if (problem) {
      // The package's own messages can quote the file.
      const explanation = YAML_EXPLANATIONS[problem.code] ?? 'check the indentation, quotes and brackets.';
      throw new BrokenFileError(explanation, this.source.lineAt(problem.pos[0]));
    }
    if (this.laterParts.size > 0) yield* this.addLaterParts(document.contents);
    yield;
  }

  private *addLaterParts(node: unknown): Steps<void> {
    if (this.yaml.isPair(node)) for (const side of [node.key, node.value]) yield* this.addLaterParts(side);
    if (!this.yaml.isCollection(node)) return;
    for (const item of node.items) yield* this.addLaterParts(item);
    const token = node.srcToken as Collection;
    for (const items of this.laterParts.get(token) ?? []) {
      const part = this.compose(token, items);
      yield* this.complete(part);
      (node.items as unknown[]).push(...(part.contents as Yaml.YAMLMap | Yaml.YAMLSeq).items);
    }
  }

  /** Composes some entries of a collection as a document of their own. */
  private compose(whole: Collection, items: Item[]): Yaml.Document.Parsed {
    const [first, ...rest] = items as [Item, ...Item[]];
    const offset = offsetOf(first, whole);
    const comma = first.start.findIndex(({ type }) => type === 'comma');
    if (whole.type === 'flow-collection' && comma < 0)
      throw new BrokenFileError('a comma is missing.', this.source.lineAt(offset));
    const start = first.start.filter((_, index) => index !== comma);
    const value = { ...whole, offset, items: [{ ...first, start }, ...rest] } as Collection;
    const composer = new this.yaml.Composer(OPTIONS);
    return [...composer.compose([{ type: 'document', offset, start: [], value }])][0]!;
  }
}

function offsetOf({ start, key, value }: Item, whole: Collection): number {
  return (start[0] ?? key ?? value ?? whole).offset;
}
