// Module hooks that let a benchmark import the tests' helpers, which are TypeScript and are not part of the build.
import { readFile } from 'node:fs/promises';
import { transform } from '@swc/core';

export function resolve(specifier, context, next) {
  const isOwnFile = context.parentURL?.endsWith('.ts') && specifier.startsWith('.');
  return next(isOwnFile ? specifier.replace(/\.js$/, '.ts') : specifier, context);
}

export async function load(url, context, next) {
  if (!url.endsWith('.ts')) return next(url, context);
  const options = { jsc: { target: 'es2023', parser: { syntax: 'typescript' } } };
  const { code } = await transform(await readFile(new URL(url), 'utf8'), options);
  return { format: 'module', source: code, shortCircuit: true };
}
