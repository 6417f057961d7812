// Makes the built package fit for CommonJS projects.
//
// The libraries are copied into dist/commonjs. Before Node 24.9 Jest cannot require an ES module,
// which would break the tests of every Nest 11 project. Node itself never loads this copy: in package.json's
// exports `module-sync` comes first, so an app that both imports and requires Muster still gets one of it.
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

// The only @nestjs/schedule that fits both Nest 11 and 12 is an ES module. This marks the jobs for FallbackScheduler.
write(
  'schedule.js',
  `const { applyDecorators, SetMetadata } = require('@nestjs/common');
exports.Interval = (name, timeout) =>
  applyDecorators(SetMetadata('SCHEDULER_NAME', name), SetMetadata('SCHEDULE_INTERVAL_OPTIONS', { timeout }));
`,
);

const scope = { type: 'commonjs', imports: { ...imports, '#schedule': './schedule.js' } };
write('package.json', JSON.stringify(scope, null, 2).replaceAll('./dist/libs/', './'));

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
