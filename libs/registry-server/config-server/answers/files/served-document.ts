import { createHash } from 'node:crypto';
import type { Steps } from '#common';
import type { Directives } from './directives.js';
import { TextBuilder } from './text-builder.js';
import { JavaNumber, jsonOf, type Value } from './values.js';

/**
 * One document of a file, ready to be served. Its values are kept only as the JSON that answers are joined from,
 * which takes a fraction of the memory of a map.
 */
export interface ServedDocument {
  readonly json: Buffer;
  /** A hash of `json`. */
  readonly digest: string;
  readonly directives: Directives;
}

export function* servedDocument(
  values: Iterable<[string, Value]>,
  directives: Directives,
): Steps<ServedDocument> {
  const text = new TextBuilder();
  let separator = '';
  text.add('{');
  for (const [key, value] of values) {
    text.add(`${separator}${JSON.stringify(key)}:${jsonOf(value)}`);
    separator = ',';
    yield;
  }
  text.add('}');
  const json = text.finish();
  yield;
  return { json, digest: createHash('sha256').update(json).digest('base64url'), directives };
}

const [QUOTE, BACKSLASH, COMMA] = Buffer.from('"\\,');

/** Reads a document's values back. `JSON.parse` would round long numbers, and move keys that look like numbers. */
export function* valuesOf({ json }: ServedDocument): Steps<Map<string, Value>> {
  const values = new Map<string, Value>();
  let at = 1;
  // Reads one key or value, and steps over the colon, comma or brace that follows it.
  const next = (): Value => {
    const start = at++;
    if (json[start] === QUOTE) {
      while (json[at] !== QUOTE) at += json[at] === BACKSLASH ? 2 : 1;
      at += 2;
      return JSON.parse(json.toString('utf8', start, at - 1)) as string;
    }
    while (at < json.length - 1 && json[at] !== COMMA) at++;
    const text = json.toString('latin1', start, at++);
    return text === 'true' || text === 'false' ? text === 'true' : new JavaNumber(text);
  };
  while (at < json.length - 1) {
    values.set(next() as string, next());
    yield;
  }
  return values;
}
