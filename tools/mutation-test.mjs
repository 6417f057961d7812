// Runs mutation tests with Stryker on the code in which a mistake would do the most harm, using the unit specs in the
// same folder as that code.
// Usage: node tools/mutation-test.mjs [registry|security|retries]... [--option-for-stryker=value]...
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import jest from '../jest.config.js';

const STRYKER = ['@stryker-mutator/core@9.6.1', '@stryker-mutator/jest-runner@9.6.1'];
const AREAS = {
  registry: {
    folder: 'libs/registry-server/registry',
    files: ['evictor', 'record', 'replica', 'status-rules'],
    specs: '*',
  },
  security: {
    folder: 'libs/registry-server/security',
    files: ['credentials', 'roles.guard'],
    specs: '*',
  },
  retries: {
    folder: 'libs/discovery-client/balancing/calling',
    files: ['retry-budget', 'service-caller'],
    specs: '*',
  },
};

const root = join(import.meta.dirname, '..');
const home = join(root, '.cache/stryker');
const stryker = join(home, 'node_modules/.bin/stryker');
const run = (command, args) => execFileSync(command, args, { cwd: root, stdio: 'inherit' });

function install() {
  mkdirSync(home, { recursive: true });
  run('npm', ['install', '--prefix', home, '--no-audit', '--no-fund', '--legacy-peer-deps', ...STRYKER]);
}

function configure(area) {
  const { folder, files, specs } = AREAS[area];
  const { displayName: _, ...unit } = jest.projects.find(({ displayName }) => displayName === 'unit');
  const file = join(home, `${area}.config.json`);
  const config = {
    mutate: files.map((name) => `${folder}/${name}.ts`),
    testRunner: 'jest',
    testRunnerNodeArgs: ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'],
    jest: {
      config: { ...unit, testEnvironment: 'node', testMatch: [`<rootDir>/${folder}/${specs}.spec.ts`] },
      enableFindRelatedTests: false,
    },
    ignorePatterns: ['/*', '!/libs', '!/test', '/test/*', '!/test/support', '!/package.json'],
    ignoreStatic: true,
    mutator: { excludedMutations: ['StringLiteral', 'BlockStatement', 'Regex'] },
    disableTypeChecks: false,
    concurrency: 1,
    // Stryker counts a timeout as a detected mutation, so the limit is generous enough for a busy machine.
    timeoutMS: 30_000,
    allowConsoleColors: false,
    tempDirName: join(tmpdir(), `muster-stryker-${process.pid}`),
    cleanTempDir: 'always',
    reporters: ['progress-append-only', 'clear-text', 'html'],
    clearTextReporter: { reportTests: false, logTests: false },
    htmlReporter: { fileName: `.cache/stryker/${area}.html` },
  };
  // Jest is given an almost empty configuration file, or it would load the project's own and run every suite.
  config.jest.configFile = join(home, 'jest.config.cjs');
  writeFileSync(config.jest.configFile, 'module.exports = { rootDir: process.cwd() };\n');
  writeFileSync(file, JSON.stringify(config));
  return file;
}

const options = process.argv.slice(2).filter((arg) => arg.startsWith('-'));
const named = process.argv.slice(2).filter((arg) => !arg.startsWith('-'));
if (named.some((area) => !Object.hasOwn(AREAS, area))) {
  console.error(`The areas are ${Object.keys(AREAS).join(', ')}.`);
  process.exit(2);
}
if (!existsSync(stryker)) install();
for (const area of named.length > 0 ? named : Object.keys(AREAS)) {
  run(stryker, ['run', configure(area), ...options]);
}
