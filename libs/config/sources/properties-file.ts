import type * as DotProperties from 'dot-properties';
import { lazyRequire } from '../properties/lazy-require.cjs';
import { property, type Property, type Source } from '../properties/property.js';

/**
 * Parses a `.properties` file into one source for each of its documents. A line `#---` or `!---` starts the next
 * document.
 */
export function parseProperties(original: string, label: string, notes: Set<string>): Source[] {
  const { parseLines } = lazyRequire.dotProperties();
  // Spaces at the end of a line are invisible and seldom intended, so they are dropped. A final space that is
  // escaped with a backslash is kept.
  const lines = original.split('\n');
  const text = lines
    .map((line) => (/(?<!\\)(\\\\)*\\ $/.test(line) ? line.trimStart() : line.trim()))
    .join('\n');

  const documents: Property[][] = [[]];
  let line = 1;
  let counted = 0;
  for (const node of parseLines(text, true)) {
    for (; counted < node.range[0]; counted++) if (text[counted] === '\n') line++;
    if (node.type === 'PAIR') {
      const { key, value } = node as DotProperties.Pair;
      documents.at(-1)!.push(property(key, value, `${label}:${line}`));
    } else if (node.type === 'COMMENT' && /^[#!]---$/.test((node as DotProperties.Comment).comment)) {
      documents.push([]);
      const mark = lines[line - 1]![0]!;
      if (/\s/.test(mark) || [line - 2, line].some((beside) => lines[beside]?.trimStart().startsWith(mark))) {
        notes.add(
          `${label}:${line} starts a new document. For Spring it does not, as it is indented or touches a comment.`,
        );
      }
    }
  }
  return documents.map((properties) => ({ properties }));
}
