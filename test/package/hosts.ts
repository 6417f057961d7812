import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Program } from '../support/processes.js';
import { cleanEnv as env, sampleHosts } from './matrix.mjs';

export { env };

/**
 * Runs a command to its end and returns its output. If the command fails, the thrown error contains that output.
 */
export async function run(cwd: string, command: string, ...args: string[]) {
  const program = new Program(command, args, { cwd, env });
  if ((await program.exited) !== 0)
    throw new Error(`${command} ${args.join(' ')} failed:\n${program.output}`);
  return program.output;
}

export const npm = (cwd: string, ...args: string[]) =>
  run(cwd, 'npm', ...args, '--no-audit', '--no-fund', '--prefer-offline');

export const readJson = (...path: string[]) => JSON.parse(readFileSync(join(...path), 'utf8'));

/**
 * Returns the `file:` specifier of the tarball that the suite's global set-up packed, for use as an npm
 * dependency.
 */
export const packedTarball = (): string =>
  readJson(sampleHosts[0]!.root, 'package.json').dependencies['nest-muster'];

/** Copies the working tree, without anything built or installed, to a new git repository in `folder`. */
export async function copyCheckout(folder: string) {
  const listed = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    encoding: 'utf8',
  });
  for (const file of listed.split('\0').filter(existsSync)) cpSync(file, join(folder, file));
  const settings = ['user.name=test', 'user.email=test@example.invalid', 'commit.gpgsign=false'];
  await run(folder, 'git', 'init', '--quiet');
  await run(folder, 'git', 'add', '.');
  await run(
    folder,
    'git',
    ...settings.flatMap((setting) => ['-c', setting]),
    'commit',
    '--quiet',
    '-m',
    'Copy',
  );
}

/**
 * Creates and installs a project like a user's, with a copy of the fixtures and the compiler options that `nest
 * new` writes.
 */
export async function createHost(folder: string, manifest: object) {
  mkdirSync(folder);
  cpSync('test/package/fixtures', folder, { recursive: true });
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2023',
    isolatedModules: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    strict: true,
    types: ['node'],
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['types.ts'] }));
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ name: 'host', private: true, ...manifest }));
  await npm(folder, 'install');
}

export const nestPackages = (major: number, ...names: string[]) =>
  Object.fromEntries(
    ['common', 'core', 'platform-express', ...names].map((name) => [`@nestjs/${name}`, `^${major}`]),
  );
