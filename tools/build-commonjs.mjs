// Copies the built client into dist/commonjs as CommonJS. Before Node 24.9 Jest cannot require an ES module,
// which would break the tests of every Nest 11 project. Node itself never loads this copy: in package.json's
// exports `module-sync` comes first, so an app that both imports and requires Muster still gets one of it.
import { mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { transformSync } from '@swc/core';

const root = fileURLToPath(new URL('..', import.meta.url));
const CLIENT_LIBS = ['config', 'protocol', 'discovery-client'];
const options = { swcrc: false, jsc: { target: 'es2023' }, module: { type: 'commonjs' } };

function write(path, text) {
  const target = join(root, 'dist/commonjs', path);
  mkdirSync(dirname(target), { recursive: true });
  writeFileSync(target, text);
}

for (const lib of CLIENT_LIBS) {
  const folder = join(root, 'dist/libs', lib);
  for (const name of readdirSync(folder, { recursive: true }).filter((each) => each.endsWith('.js'))) {
    write(join(lib, name), transformSync(readFileSync(join(folder, name), 'utf8'), options).code);
  }
}

const { imports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
write(
  'package.json',
  JSON.stringify({ type: 'commonjs', imports }, null, 2).replaceAll('./dist/libs/', './'),
);
