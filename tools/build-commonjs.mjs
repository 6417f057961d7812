// Makes the built package fit for CommonJS projects.
//
// The client is copied into dist/commonjs. Before Node 24.9 Jest cannot require an ES module,
// which would break the tests of every Nest 11 project. Node itself never loads this copy: in package.json's
// exports `module-sync` comes first, so an app that both imports and requires Muster still gets one of it.
import { mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { transformSync } from '@swc/core';

const root = fileURLToPath(new URL('..', import.meta.url));
const CLIENT_LIBS = ['config', 'protocol', 'discovery-client'];
const { imports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const options = { swcrc: false, jsc: { target: 'es2023' }, module: { type: 'commonjs' } };

function write(path, text) {
  const target = join(root, 'dist/commonjs', path);
  mkdirSync(dirname(target), { recursive: true });
  writeFileSync(target, text);
}

for (const lib of CLIENT_LIBS) {
  const folder = join(root, 'dist/libs', lib);
  for (const name of readdirSync(folder, { recursive: true }).filter((each) => /\.c?js$/.test(each))) {
    write(join(lib, name), transformSync(readFileSync(join(folder, name), 'utf8'), options).code);
  }
}

write(
  'package.json',
  JSON.stringify({ type: 'commonjs', imports }, null, 2).replaceAll('./dist/libs/', './'),
);

// With `module: commonjs` TypeScript does not read `imports`, and would take the types behind them for `any`.
for (const name of readdirSync(join(root, 'dist/libs'), { recursive: true })) {
  if (!name.endsWith('.d.ts')) continue;
  const file = join(root, 'dist/libs', name);
  const toRelative = (_match, quote, lib, rest) => {
    const target = rest ? imports[`${lib}/*`].replace('*', rest) : imports[lib];
    return `${quote}./${relative(dirname(file), join(root, target)).replaceAll('\\', '/')}${quote}`;
  };
  const specifier = /(?<=from |import\(|import )(['"])(#[\w-]+)(?:\/([^'"]+))?\1/g;
  writeFileSync(file, readFileSync(file, 'utf8').replace(specifier, toRelative));
}
