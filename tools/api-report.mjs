// Writes docs/api-report.txt from the built package: what each entry point exports, and every declaration
// that those exports reach. With --check it fails instead when the committed report differs. Either way it fails
// when a public type refers to an internal class, or to any other name that no entry point exports.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const root = fileURLToPath(new URL('..', import.meta.url));
const REPORT = 'docs/api-report.txt';
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

const entries = Object.entries(manifest.exports)
  .filter(([, target]) => target.types)
  .map(([path, { types }]) => ({ name: manifest.name + path.slice(1), file: join(root, types) }));
const missing = entries.find(({ file }) => !existsSync(file));
if (missing) throw new Error(`${missing.name} is not built. Run npm run build first.`);

const program = ts.createProgram(
  entries.map(({ file }) => file),
  { module: ts.ModuleKind.NodeNext, types: [] },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });
/** The declarations that a user can reach from the exports, each with the name of one that refers to it. */
const reached = new Map();
/** The declarations that a user can import from at least one entry point. */
const importable = new Set();
/** The importable classes that are exported as values, and not merely with `export type`. */
const publicClasses = new Set();

const unaliased = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
const isOurs = (node) => resolve(node.getSourceFile().fileName).startsWith(join(root, 'dist'));
const isPrivate = (member) =>
  ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Private ||
  (member.name && ts.isPrivateIdentifier(member.name));

/**
 * Returns the top-level statement of a declaration as users see it, which for a class means without its private
 * members and without a constructor that only Nest calls. Returns `undefined` for a nested declaration.
 */
function publicForm(declaration) {
  if (ts.isVariableDeclaration(declaration)) return declaration.parent.parent;
  if (!declaration.parent || !ts.isSourceFile(declaration.parent)) return undefined;
  if (!ts.isClassDeclaration(declaration)) return declaration;
  const { modifiers, name, typeParameters, heritageClauses } = declaration;
  const members = declaration.members.filter((member) => !isPrivate(member) && !isInjected(member));
  return ts.factory.updateClassDeclaration(
    declaration,
    modifiers,
    name,
    typeParameters,
    heritageClauses,
    members,
  );
}

/**
 * Whether a member is a constructor with a parameter whose type is a class. Such a constructor is called by Nest
 * or by Muster itself, never by users.
 */
function isInjected(member) {
  if (!ts.isConstructorDeclaration(member) || member.parameters.length === 0) return false;
  return member.parameters.some(({ type }) => {
    const symbol = type && checker.getTypeFromTypeNode(type).getSymbol();
    return symbol && symbol.flags & ts.SymbolFlags.Class;
  });
}

function reach(symbol, referrer) {
  for (const declaration of unaliased(symbol).declarations ?? []) {
    const node = isOurs(declaration) && !reached.has(declaration) && publicForm(declaration);
    if (!node) continue;
    const text = printer.printNode(ts.EmitHint.Unspecified, node, declaration.getSourceFile());
    reached.set(declaration, {
      name: declaration.name.text,
      referrer,
      text: text.replace(/^(export )?(declare )?/, ''),
    });
    reachFrom(node, declaration.name.text);
  }
}

function reachFrom(node, referrer) {
  const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
  if (symbol) reach(symbol, referrer);
  ts.forEachChild(node, (child) => reachFrom(child, referrer));
}

function describeEntry({ name, file }) {
  const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
  for (const symbol of symbols) reach(symbol, name);
  const isValue = (symbol) =>
    unaliased(symbol).flags & ts.SymbolFlags.Value &&
    !symbol.declarations.some(ts.isTypeOnlyImportOrExportDeclaration);
  for (const symbol of symbols) {
    for (const declaration of unaliased(symbol).declarations ?? []) {
      importable.add(declaration);
      if (isValue(symbol) && ts.isClassDeclaration(declaration)) publicClasses.add(declaration);
    }
  }
  const names = symbols.map((symbol) => symbol.name + (isValue(symbol) ? '' : ' (type)'));
  return [`== ${name}`, ...names.sort()].join('\n');
}

const exported = entries.map(describeEntry);
const declarations = [...reached.values()].sort((a, b) =>
  `${a.name} ${a.text}` < `${b.name} ${b.text}` ? -1 : 1,
);
const report = `${[
  'The public API, written by tools/api-report.mjs. A line that changes or goes may break a user.',
  ...exported,
  '== Declarations',
  ...declarations.map(({ text }) => text),
].join('\n\n')}\n`;

for (const [declaration, { name, referrer }] of reached) {
  if (ts.isClassDeclaration(declaration) && !publicClasses.has(declaration)) {
    console.error(`${referrer} refers to the internal class ${name}. Describe its shape in an interface.`);
    process.exitCode = 1;
  } else if (!importable.has(declaration)) {
    console.error(`${referrer} refers to ${name}, which users cannot import. Export it, or write it inline.`);
    process.exitCode = 1;
  }
}

const path = join(root, REPORT);
if (!process.argv.includes('--check')) {
  writeFileSync(path, report);
  console.log(`Wrote ${REPORT}`);
} else if (existsSync(path) && readFileSync(path, 'utf8') === report) {
  console.log(`${REPORT} is up to date`);
} else {
  spawnSync('diff', ['-u', path, '-'], { input: report, stdio: ['pipe', 'inherit', 'inherit'] });
  console.error(`The public API differs from ${REPORT}. If that is meant, run: node tools/api-report.mjs`);
  process.exitCode = 1;
}
