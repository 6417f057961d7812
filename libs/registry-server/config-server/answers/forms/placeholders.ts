import type { Steps } from '#common';
import { InvalidQueryError } from '../../sources/config-errors.js';
import { answerTooLarge, MAX_ANSWER_BYTES, TextBuilder } from '../files/text-builder.js';
import type { Value } from '../files/values.js';

const MAX_NESTING = 64;
const MAX_PLACEHOLDERS = 200_000;

interface Span {
  /** The offset of `${`. */
  readonly start: number;
  /** The offset of the matching `}`, or -1 if there is none. */
  end: number;
}

/**
 * Fills in `${name}` and `${name:default}` as Spring's server does, and leaves those that nothing sets. It knows only
 * the served values that it is given. The resolver in libs/config must not be used here, because it would hand the
 * registry's own variables and secrets to anybody who can edit a served file.
 */
export class ServedPlaceholders {
  private readonly resolved: Map<string, string> = new Map();
  private readonly resolving: Set<string> = new Set();
  private placeholders: number = 0;
  private characters: number = 0;

  constructor(private readonly lookUp: (name: string) => Value | undefined) {}

  *inText(text: string): Steps<string> {
    return yield* this.expand(text, 0);
  }

  *inFile(bytes: Buffer): Steps<Buffer> {
    const result = new TextBuilder();
    const text = bytes.toString();
    yield;
    yield* this.write(text, 0, (piece) => result.add(piece));
    return result.finish();
  }

  private *expand(text: string, nesting: number): Steps<string> {
    if (!text.includes('${')) return text;
    let result = '';
    yield* this.write(text, nesting, (piece) => {
      result += piece;
    });
    return result;
  }

  private *write(text: string, nesting: number, add: (piece: string) => void): Steps<void> {
    if (nesting > MAX_NESTING) throw new InvalidQueryError(`Placeholders nest over ${MAX_NESTING} deep.`);
    let from = 0;
    for (const { start, end } of yield* this.spansIn(text)) {
      yield;
      if (start < from) continue;
      if (text[start - 1] === '\\') {
        // Spring also drops a second backslash, which a JSON file or a text in double quotes needs.
        add(text.slice(from, Math.max(from, start - (text[start - 2] === '\\' ? 2 : 1))));
        from = start;
      } else if (end >= 0) {
        const value = yield* this.valueOf(text.slice(start + 2, end), nesting + 1);
        this.characters += value.length;
        if (this.characters > MAX_ANSWER_BYTES) throw answerTooLarge();
        add(text.slice(from, start) + value);
        from = end + 1;
      }
    }
    add(text.slice(from));
  }

  /** Finds every `${` and its closing brace in one pass, in the order in which they begin. */
  private *spansIn(text: string): Steps<Span[]> {
    const spans: Span[] = [];
    const open: { span: Span; braces: number }[] = [];
    for (const { 0: found, index } of text.matchAll(/\$?\{|\}/g)) {
      const inner = open.at(-1);
      if (found === '${') {
        if (++this.placeholders > MAX_PLACEHOLDERS)
          throw new InvalidQueryError(`The answer has over ${MAX_PLACEHOLDERS} placeholders.`);
        spans.push({ start: index, end: -1 });
        open.push({ span: spans.at(-1)!, braces: 0 });
      } else if (inner && found === '{') inner.braces++;
      else if (inner && inner.braces-- === 0) open.pop()!.span.end = index;
      yield;
    }
    return spans;
  }

  private *valueOf(body: string, nesting: number): Steps<string> {
    const colon = yield* this.separatorIn(body);
    const name = (yield* this.expand(colon < 0 ? body : body.slice(0, colon), nesting)).replaceAll(
      '\\:',
      ':',
    );
    const value =
      (colon < 0 ? undefined : yield* this.named(body, nesting)) ?? (yield* this.named(name, nesting));
    return value ?? (colon < 0 ? `\${${name}}` : yield* this.expand(body.slice(colon + 1), nesting));
  }

  /** Returns the offset of the colon before a default. One that is escaped, or in an inner placeholder, is not it. */
  private *separatorIn(body: string): Steps<number> {
    let depth = 0;
    for (const { 0: found, index } of body.matchAll(/\\?:|[{}]/g)) {
      if (found === ':' && depth === 0) return index;
      if (found === '{') depth++;
      if (found === '}') depth--;
      yield;
    }
    return -1;
  }

  private *named(name: string, nesting: number): Steps<string | undefined> {
    const value = this.lookUp(name);
    if (value === undefined) return undefined;
    const known = this.resolved.get(name);
    if (known !== undefined) return known;
    if (this.resolving.has(name)) {
      const advice = 'Ask with resolvePlaceholders=false to see them.';
      throw new InvalidQueryError(`The placeholders of some values go round in a circle. ${advice}`);
    }
    this.resolving.add(name);
    const text = yield* this.expand(String(value), nesting);
    this.resolving.delete(name);
    this.resolved.set(name, text);
    return text;
  }
}
