// This is part of `npm run lint`. It checks that the source's imports follow docs/architecture.md: libraries depend on
// each other in one direction only, each is entered through its index.ts, and no folders import each other.
// Tests may import what they like.
import { readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path/posix';
import ts from 'typescript';

const BASE = ['protocol', 'config', 'common'];
const MAY_IMPORT = {
  protocol: [],
  config: [],
  common: ['protocol', 'config'],
  'eureka-client': BASE,
  'config-client': ['eureka-client', ...BASE],
  'discovery-client': ['config-client', 'eureka-client', ...BASE],
  'registry-server': ['config-client', 'eureka-client', ...BASE],
};
/** The package's main entry is exempt, since it exports both the server and the client. */
const PACKAGE_ENTRY = 'libs/index.ts';

/** Only this folder may import the class that holds all parts of a registry. Features inject the part that they need. */
const REGISTRY_FOLDER = 'libs/registry-server/registry/';

const problems = [];
/** For each folder, the folders that it imports, each with one file that does so. */
const edges = new Map();

function addEdge(from, to, file) {
  if (from !== to) edges.set(from, (edges.get(from) ?? new Map()).set(to, file));
}

function checkImport(file, specifier) {
  const [kind, project] = file.split('/');
  if (specifier.endsWith('/registry-core.js') && !file.startsWith(REGISTRY_FOLDER))
    problems.push(`${file} imports RegistryCore: inject RegistryView, or the one part that it needs.`);
  if (specifier.startsWith('#')) {
    const [library, ...deeper] = specifier.slice(1).split('/');
    if (deeper.length > 0) problems.push(`${file} imports ${specifier}: import #${library}, its index.ts.`);
    if (kind === 'libs' && !MAY_IMPORT[project]?.includes(library))
      problems.push(`${file} imports ${specifier}, which ${project} may not.`);
  } else if (specifier.startsWith('.')) {
    const [from, to] = [dirname(file), dirname(join(dirname(file), specifier))];
    if (!`${to}/`.startsWith(`${kind}/${project}/`))
      problems.push(`${file} leaves ${project} by ${specifier}.`);
    addEdge(from, to, file);
    // Two folders must not import each other through their subfolders either, so an edge joins the whole trees too.
    const [ours, theirs] = [from.split('/'), to.split('/')];
    const depth = ours.findIndex((name, at) => name !== theirs[at]) + 1;
    if (depth > 0 && depth <= theirs.length)
      addEdge(`${ours.slice(0, depth).join('/')}/**`, `${theirs.slice(0, depth).join('/')}/**`, file);
  }
}

const checked = new Set();

function findCycles(folder, path) {
  if (path.includes(folder)) {
    const cycle = [...path.slice(path.indexOf(folder)), folder];
    const steps = cycle.slice(1).map((to, at) => `\n  ${edges.get(cycle[at]).get(to)} imports ${to}`);
    problems.push(`Folders import each other:${steps.join('')}`);
  } else if (!checked.has(folder)) {
    for (const next of edges.get(folder)?.keys() ?? []) findCycles(next, [...path, folder]);
    checked.add(folder);
  }
}

for (const root of ['apps', 'libs']) {
  for (const name of readdirSync(root, { recursive: true })) {
    const file = join(root, name.replaceAll('\\', '/'));
    if (!/(?<!\.spec)\.c?ts$/.test(file) || file === PACKAGE_ENTRY) continue;
    const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'));
    for (const { fileName } of importedFiles) checkImport(file, fileName);
  }
}
for (const folder of edges.keys()) findCycles(folder, []);

for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
