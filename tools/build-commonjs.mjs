// Makes the built package usable in CommonJS projects, by writing a CommonJS copy of the libraries to dist/commonjs.
//
// The copy is for Jest, which cannot require an ES module before Node 24.9, so that the tests of every Nest 11
// project would break without it. Node itself never loads the copy, because `module-sync` comes before `require` in
// the exports of package.json. An app that both imports and requires Muster therefore still loads Muster only once.
import { mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { transformSync } from '@swc/core';

const root = fileURLToPath(new URL('..', import.meta.url));
const { imports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const options = { swcrc: false, jsc: { target: 'es2023' }, module: { type: 'commonjs' } };

function write(path, text) {
  const target = join(root, 'dist/commonjs', path);
  mkdirSync(dirname(target), { recursive: true });
  writeFileSync(target, text);
}

const libs = join(root, 'dist/libs');
for (const name of readdirSync(libs, { recursive: true }).filter((each) => /\.c?js$/.test(each))) {
  const source = readFileSync(join(libs, name), 'utf8').replace(
    "from '@nestjs/schedule'",
    "from '#schedule'",
  );
  write(name, transformSync(source, options).code);
}

// The only version of @nestjs/schedule that supports both Nest 11 and 12 is an ES module, which the CommonJS copy
// cannot load. This stand-in for its `Interval` decorator sets the metadata by which Muster's own FallbackScheduler
// finds and runs the periodic jobs.
write(
  'schedule.js',
  `const { applyDecorators, SetMetadata } = require('@nestjs/common');
exports.Interval = (name, timeout) =>
  applyDecorators(SetMetadata('SCHEDULER_NAME', name), SetMetadata('SCHEDULE_INTERVAL_OPTIONS', { timeout }));
`,
);

const scope = { type: 'commonjs', imports: { ...imports, '#schedule': './schedule.js' } };
write('package.json', JSON.stringify(scope, null, 2).replaceAll('./dist/libs/', './'));

// Rewrites the `#library` imports in the type declarations as relative paths. With `module: commonjs`, TypeScript
// ignores the `imports` field of package.json, and would treat every type that is imported that way as `any`.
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
