import type { Steps } from '#common';
import { yamlQuoted } from '../files/escapes.js';
import { TextBuilder } from '../files/text-builder.js';
import { jsonOf, type Value } from '../files/values.js';
import { plainValue } from '../files/yaml-scalars.js';
import type { Tree } from './value-tree.js';

/** YAML readers refuse a longer key unless `?` stands before it. */
const MAX_SIMPLE_KEY_LENGTH = 1000;

/** Writes `key: value` lines. As in Spring, nothing is escaped. */
export function* propertiesForm(values: ReadonlyMap<string, Value>): Steps<Buffer> {
  const text = new TextBuilder();
  let separator = '';
  for (const [key, value] of values) {
    text.add(`${separator}${key}: ${String(value)}`);
    separator = '\n';
    yield;
  }
  return text.finish();
}

export function* jsonForm(tree: Tree): Steps<Buffer> {
  const text = new TextBuilder();
  yield* writeJson(tree, text);
  return text.finish();
}

export function* yamlForm(tree: Tree): Steps<Buffer> {
  const text = new TextBuilder();
  yield* writeYaml(tree, '', text);
  return text.finish();
}

function* writeJson(tree: Tree | undefined, text: TextBuilder): Steps<void> {
  yield;
  if (!isCollection(tree)) return text.add(tree === undefined ? 'null' : jsonOf(tree));
  const [opening, closing] = tree instanceof Map ? '{}' : '[]';
  let separator = '';
  text.add(opening!);
  for (const [name, child] of tree.entries()) {
    text.add(typeof name === 'string' ? `${separator}${JSON.stringify(name)}:` : separator);
    yield* writeJson(child, text);
    separator = ',';
  }
  text.add(closing!);
}

/** Writes a value from the current position, and its later lines after `indent`. */
function* writeYaml(tree: Tree | undefined, indent: string, text: TextBuilder): Steps<void> {
  yield;
  if (!isCollection(tree)) return text.add(`${yamlScalar(tree)}\n`);
  if (tree instanceof Map && tree.size === 0) return text.add('{}\n');
  let margin = '';
  for (const [name, child] of tree.entries()) {
    const inner = typeof name === 'string' && Array.isArray(child) ? indent : `${indent}  `;
    if (typeof name === 'number') text.add(`${margin}- `);
    else {
      const key = yamlScalar(name);
      text.add(margin + (key.length > MAX_SIMPLE_KEY_LENGTH ? `? ${key}\n${indent}` : key));
      text.add(isCollection(child) ? `:\n${inner}` : ': ');
    }
    yield* writeYaml(child, inner, text);
    margin = indent;
  }
}

function isCollection(tree: Tree | undefined): tree is Exclude<Tree, Value> {
  return tree instanceof Map || Array.isArray(tree);
}

/** Leaves out the quotes only where readers of YAML 1.1 and of 1.2 both take the result for the same text. */
function yamlScalar(value: Value | undefined): string {
  if (typeof value !== 'string') return value === undefined ? 'null' : String(value);
  const isSafe =
    /^[A-Za-z_/$\d][ -~]*$/.test(value) && !/: | #|[: ]$|^[yYnN]$|^0o|^\d[-\d_:.eE+ TtZ]*$/.test(value);
  return isSafe && plainValue(value) === value ? value : yamlQuoted(value);
}
