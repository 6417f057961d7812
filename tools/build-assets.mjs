// Compiles the dashboard's TypeScript into the plain ES modules that a browser loads. The output goes to assets/
// rather than dist/, because `nest start` and `nest build` empty dist/. Types are not checked here, but by `npm run
// typecheck`.
import { mkdirSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { extname } from 'node:path';
import { transformSync } from '@swc/core';

const source = new URL('../libs/registry-server/dashboard/browser/', import.meta.url);
const target = new URL('../assets/dashboard/', import.meta.url);
const options = { swcrc: false, jsc: { target: 'es2022', parser: { syntax: 'typescript' } } };

rmSync(target, { recursive: true, force: true });
mkdirSync(target, { recursive: true });
for (const name of readdirSync(source).filter((each) => ['.ts', '.css', '.svg'].includes(extname(each)))) {
  const text = readFileSync(new URL(name, source), 'utf8');
  const built = extname(name) === '.ts' ? transformSync(text, options).code : text;
  writeFileSync(new URL(name.replace(/\.ts$/, '.js'), target), built);
}
