// Compiles every ```ts block of the README and docs against the built package, as a user's strict project would.
// A block whose first line is `// name.ts` can be imported as './name.js' by the other blocks of its page.
// Usage: node tools/doc-samples.mjs [page.md ...]
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const root = fileURLToPath(new URL('..', import.meta.url));
const BLOCK = /^([ \t]*)```(?:ts|typescript)\b.*\n([^]*?)^\1```/gm;

const options = {
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.NodeNext,
  moduleDetection: ts.ModuleDetectionKind.Force,
  types: ['node'],
  strict: true,
  isolatedModules: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  skipLibCheck: true,
  noEmit: true,
};

function allPages() {
  const inFolder = (folder) => readdirSync(join(root, folder)).map((name) => join(folder, name));
  return [...inFolder('.'), ...inFolder('docs')].filter((name) => name.endsWith('.md'));
}

/**
 * Collects the code samples of the pages, keyed by a made-up file path for each. The paths lie inside this package,
 * so that a sample's import of `nest-muster` resolves to the package itself.
 */
function samplesOf(pages) {
  const samples = new Map();
  for (const page of pages) {
    const text = readFileSync(resolve(root, page), 'utf8');
    for (const { 2: code, index } of text.matchAll(BLOCK)) {
      const fenceLine = text.slice(0, index).split('\n').length;
      const folder = join(root, 'samples', page.replace(/\W/g, '-'));
      const named = join(folder, /^\s*\/\/ ([\w.-]+\.ts)\n/.exec(code)?.[1] ?? `${fenceLine}.ts`);
      samples.set(samples.has(named) ? join(folder, `${fenceLine}.ts`) : named, { page, fenceLine, code });
    }
  }
  return samples;
}

function hostWith(samples) {
  const host = ts.createCompilerHost(options);
  const folders = new Set([...samples.keys()].map(dirname));
  host.getCurrentDirectory = () => root;
  host.directoryExists = (path) => folders.has(resolve(path)) || ts.sys.directoryExists(path);
  host.fileExists = (path) => samples.has(resolve(path)) || ts.sys.fileExists(path);
  host.readFile = (path) => samples.get(resolve(path))?.code ?? ts.sys.readFile(path);
  return host;
}

function describe({ file, start, messageText }, samples) {
  const message = ts.flattenDiagnosticMessageText(messageText, '\n  ');
  if (!file) return message;
  const { page = file.fileName, fenceLine = 0 } = samples.get(resolve(file.fileName)) ?? {};
  return `${page}:${fenceLine + 1 + file.getLineAndCharacterOfPosition(start).line}: ${message}`;
}

if (!existsSync(join(root, 'dist'))) throw new Error('Run npm run build first.');
const pages = process.argv.length > 2 ? process.argv.slice(2) : allPages();
const samples = samplesOf(pages);
const program = ts.createProgram([...samples.keys()], options, hostWith(samples));
const problems = ts.getPreEmitDiagnostics(program).map((problem) => describe(problem, samples));

for (const problem of problems) console.error(problem);
console.log(`${samples.size} samples in ${pages.length} pages, ${problems.length} errors`);
process.exitCode = problems.length > 0 || samples.size === 0 ? 1 : 0;
