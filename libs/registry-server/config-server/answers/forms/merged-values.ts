import type { Steps } from '#common';
import { SourceUnavailableError } from '../../sources/config-errors.js';
import { type ServedDocument, valuesOf } from '../files/served-document.js';
import type { Value } from '../files/values.js';

const MAX_VALUES = 200_000;

export interface MergedValues {
  /** The winning value of every key, which is what a placeholder gets. */
  readonly all: ReadonlyMap<string, Value>;
  /** What a merged document shows. A list is never mixed: it comes whole from the document that wins. */
  readonly shown: ReadonlyMap<string, Value>;
}

/** Merges documents, of which the first overrides the rest. */
export function* mergedValues(documents: readonly ServedDocument[]): Steps<MergedValues> {
  const all = new Map<string, Value>();
  const shown = new Map<string, Value>();
  const lists = new Map<string, { owner: ServedDocument; entries: [string, Value][] }>();
  for (const document of documents.toReversed()) {
    for (const [key, value] of yield* valuesOf(document)) {
      if (all.set(key, value).size > MAX_VALUES)
        throw new SourceUnavailableError(`The answer would merge over ${MAX_VALUES} values.`);
      const [name = '', index] = key.split('[', 2);
      if (index === undefined) shown.set(key, value);
      else if (lists.get(name)?.owner === document) lists.get(name)!.entries.push([key, value]);
      else lists.set(name, { owner: document, entries: [[key, value]] });
      yield;
    }
  }
  for (const { entries } of lists.values()) {
    for (const [key, value] of entries) {
      shown.set(key, value);
      yield;
    }
  }
  shown.delete('spring.profiles');
  return { all, shown };
}
