import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { cipherOf, loadConfiguration } from '#config';
import { AWKWARD_CASES } from './awkward-cases.js';
import { FileGenerator, type Files, NAMES } from './generated-files.js';

const KEY = 'a key for this test';
const SERVER = '--spring.cloud.config.server';

/** Sources on disk, and the settings with which both servers serve them. */
export interface Layout {
  args: string[];
  /** The labels that requests name, of which not all exist. */
  labels: string[];
}

export const CIPHER = cipherOf(loadConfiguration({ env: { ENCRYPT_KEY: KEY } }));
const sealed = (text: string) => `{cipher}${CIPHER.encrypt(text)}`;

export function generatorFor(seed: number) {
  return new FileGenerator(seed, [sealed('sesame'), sealed('é 010'), '{cipher}00ff']);
}

export const LAYOUTS = {
  /** Several search locations with a subfolder for each label. */
  folders(root: string, dice: FileGenerator): Layout {
    const labels = ['master', 'v1', 'v2', 'v3', 'v4', 'v5', 'team/blue'];
    const labelled = labels.flatMap((label) => [`first/${label}/`, `second/${label}/`]);
    write(root, dice.files([...labelled, ...NAMES.map((name) => `apps/${name}/`), 'profiles/prod/'], 0.3));
    write(root, dice.files(['first/', 'second/'], 0.1));
    const imports = [
      `file:${root}/first/parts/a.yml`,
      `optional:file://${root}/second/parts/b.yml`,
      `${root}/first/parts/more/`,
      '../second/parts/c.yml',
      `file:${root}/outside.yml`,
    ];
    write(root, {
      'first/importer.yml': `spring.config.import: ${imports}`,
      'first/parts/a.yml': 'part: a',
      'first/parts/a-prod.yml': 'part: a-prod',
      'second/parts/b.yml': 'part: b',
      'first/parts/more/importer.yml': 'part: more',
      'second/parts/c.yml': 'part: c',
      'outside.yml': 'part: outside',
      'first/spaced.yml': `spaced: '${sealed('sesame')} '`,
    });
    const locations = ['first/', 'second', 'apps/{application}', 'profiles/{profile}/'];
    return {
      labels: [...labels, 'missing'],
      args: [
        '--spring.profiles.active=native',
        `${SERVER}.native.search-locations=${locations.map((each) => `file:${root}/${each}`)}`,
        `${SERVER}.native.version=7`,
        // Spring lists overrides in the order of their keys' hashes, which is this one.
        `${SERVER}.overrides.kept=$\\{client.value}`,
        `${SERVER}.overrides.db=forced`,
        `--encrypt.key=${KEY}`,
      ],
    };
  },

  /** Branches, tags and search paths, with no key to decrypt with. Each awkward case is a search path. */
  git(root: string, dice: FileGenerator): Layout {
    const cases = Object.values(AWKWARD_CASES).flatMap(({ files = {} }, index) =>
      Object.entries(files).map(([path, content]) => [
        `cases/case${index}/${path.replace('NAME', `case${index}`)}`,
        content,
      ]),
    );
    const labels = repository(join(root, 'repo'), dice, ['', 'shared/', 'team-a/', 'team-b/', 'orders/']);
    git(join(root, 'repo'), 'checkout', '--orphan', 'awkward');
    commit(join(root, 'repo'), Object.fromEntries(cases));
    git(join(root, 'repo'), 'checkout', 'main');
    return {
      labels,
      args: [
        `${SERVER}.git.uri=${root}/repo/.git`,
        `${SERVER}.git.search-paths=shared,{application},cases/{application}`,
        `${SERVER}.accept-empty=false`,
      ],
    };
  },

  composite(root: string, dice: FileGenerator): Layout {
    const labels = repository(join(root, 'repo'), dice, ['', 'config/']);
    write(root, dice.files(['folder/', 'folder/main/', 'folder/v1.0/'], 0.3));
    write(root, { 'folder/sealed.properties': `a=${sealed('sesame')}` });
    return {
      labels,
      args: [
        '--spring.profiles.active=composite',
        `${SERVER}.composite[0].type=native`,
        `${SERVER}.composite[0].search-locations=file:${root}/folder/`,
        `${SERVER}.composite[1].type=git`,
        `${SERVER}.composite[1].uri=${root}/repo/.git`,
        `${SERVER}.composite[1].search-paths=conf*`,
        `${SERVER}.reverse-location-order=true`,
        `${SERVER}.encrypt.plain-text-encrypt=true`,
        `${SERVER}.encrypt.prefix-invalid-properties=false`,
        `--encrypt.key=${KEY}`,
      ],
    };
  },
};

/** Makes a repository whose branches and tags all have different files, and returns labels to ask it for. */
function repository(path: string, dice: FileGenerator, folders: string[]) {
  mkdirSync(path);
  git(path, 'init', '--initial-branch=main');
  const next = () => commit(path, dice.files(folders, 0.3));
  const first = next();
  next();
  git(path, 'tag', 'v1.0');
  next();
  git(path, 'tag', '--annotate', '--message=A release', 'v2.0');
  git(path, 'tag', 'both');
  git(path, 'branch', 'both', first);
  next();
  for (const branch of ['develop', 'feature/lanes']) {
    git(path, 'checkout', '-b', branch);
    next();
  }
  git(path, 'checkout', 'main');
  return ['main', 'develop', 'feature/lanes', 'v1.0', 'v2.0', first, 'missing'];
}

/** Replaces all files of the current branch, and returns the commit's id. */
function commit(path: string, files: Files) {
  for (const name of readdirSync(path)) if (name !== '.git') rmSync(join(path, name), { recursive: true });
  write(path, files);
  git(path, 'add', '--all');
  git(path, 'commit', '--allow-empty', '--message=Edit');
  return git(path, 'rev-parse', 'HEAD');
}

function git(cwd: string, ...args: string[]) {
  const env = { PATH: process.env.PATH, GIT_CONFIG_NOSYSTEM: '1', HOME: cwd };
  const identity = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com'];
  return String(execFileSync('git', [...identity, ...args], { cwd, env, stdio: 'pipe' })).trim();
}

function write(root: string, files: Files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
}
