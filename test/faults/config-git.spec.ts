import { mkdirSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { SystemClock } from '#common';
import { loadConfiguration } from '#config';
import { createRepository } from '#registry-server/config-server/answers/index';
import { readOwnSettings } from '#registry-server/config-server/own-settings';
import {
  NotInSourceError,
  SourceUnavailableError,
} from '#registry-server/config-server/sources/config-errors';
import { ORDERS, useSources } from '../support/config-sources.js';
import { TestRepository } from './support/git-remotes.js';

const scratch = useSources();
const labelled = (label: string) => ({ ...ORDERS, label });
const repository = (name = 'repo', branch = 'main') => new TestRepository(join(scratch.path, name), branch);

describe('a Git source', () => {
  it('serves branches, tags and commits, and gives the commit as the version', async () => {
    const repo = repository();
    const first = repo.commit({ f: '1' });
    repo.git('tag', '--annotate', '--message=One', 'v1');
    repo.git('checkout', '-b', 'feature/x');
    const second = repo.commit({ f: '2' });
    repo.git('checkout', 'main');
    const third = repo.commit({ f: '3' });
    const source = scratch.open({ git: { uri: `file://${repo.path}/` } });

    expect(await source.texts('f')).toEqual(['3']);
    for (const label of ['v1', first, first.slice(0, 8)]) {
      expect(await source.texts('f', labelled(label))).toEqual(['1']);
      expect((await source.sources.views(labelled(label)))[0]!.version).toBe(first);
    }
    expect(await source.texts('f', labelled('main,feature/x'))).toEqual(['2', '3']);
    const [view] = await source.sources.views(labelled('main,feature/x'));
    expect(view!.version).toBe(`${third},${second}`);
    expect(view!.locations[0]!.nameOf(view!.locations[0]!.find('f')!)).toBe(`file://${repo.path}/f`);
    const tree = repo.git('rev-parse', 'HEAD^{tree}');
    for (const label of ['none', 'main,none', 'HEAD', '--all', 'abcdef12', tree])
      await expect(source.texts('f', labelled(label))).rejects.toThrow(NotInSourceError);
    expect(source.sources.problems()).toEqual([]);
  });

  it('names the label of a broken file, unless it is the default one', async () => {
    const repo = repository();
    repo.commit({ 'orders.yml': 'a: [' });
    repo.git('branch', 'feature/x');
    const { sources } = scratch.open({ git: { uri: repo.path } });
    const silent = { log: () => undefined, warn: () => undefined };
    const served = createRepository(sources, loadConfiguration({ env: {} }), new SystemClock(), silent);
    for (const label of ['main', 'feature/x'])
      await expect(served.environment(labelled(label), { mayBeStale: false })).rejects.toThrow('Cannot read');
    expect(served.problems()).toEqual([
      expect.stringContaining('Cannot read orders.yml of the label feature/x, line 1'),
      expect.stringContaining('Cannot read orders.yml, line 1'),
    ]);
    await served.close();
  });

  it('tries master after main, unless told not to', async () => {
    const repo = repository('repo', 'master');
    repo.commit({ f: '1' });
    expect(await scratch.open({ git: { uri: repo.path } }).texts('f')).toEqual(['1']);
    const strict = scratch.open({ git: { uri: repo.path, tryMasterBranch: false } });
    await expect(strict.texts('f')).rejects.toThrow(NotInSourceError);
    expect(strict.lines.join()).toContain('no branch or tag for its default-label');
    expect(strict.sources.problems()).toEqual([
      expect.stringContaining('no branch or tag for its default-label'),
    ]);
    repo.git('branch', 'main');
    expect([await strict.texts('f'), strict.sources.problems()]).toEqual([['1'], []]);
  });

  it('warns of a file: URI that names a clone, whose origin it does not fetch', () => {
    const repo = repository();
    expect(scratch.open({ git: { uri: `file://${repo.path}` } }).lines).toEqual([]);
    repo.git('remote', 'add', 'origin', join(scratch.path, 'origin'));
    expect(scratch.open({ git: { uri: `file://${repo.path}` } }).lines).toEqual([
      expect.stringContaining('git.uri names a clone'),
    ]);
    expect(scratch.open({ git: { uri: repo.path } }).lines).toEqual([]);
  });

  it('answers each request from a fetch that began after it, through force pushes and deleted branches', async () => {
    const repo = repository();
    const source = scratch.open({ git: { uri: repo.path } });
    await expect(source.texts('f')).rejects.toThrow(NotInSourceError);
    const leaked = repo.commit({ f: 'secret' });
    repo.git('branch', 'a');
    expect(await source.texts('f', labelled('a'))).toEqual(['secret']);
    expect(await source.texts('f', labelled(leaked))).toEqual(['secret']);

    repo.git('branch', '-D', 'a');
    repo.commit({ f: 'clean' }, '--amend');
    repo.git('branch', 'a/b');
    const before = source.changes();
    expect(await source.texts('f', ORDERS, true)).toEqual(['secret']);
    expect(await source.texts('f')).toEqual(['clean']);
    expect(await source.texts('f', labelled('a/b'))).toEqual(['clean']);
    for (const label of ['a', leaked])
      await expect(source.texts('f', labelled(label))).rejects.toThrow(NotInSourceError);
    expect(source.changes()).toBe(before + 1);
  });

  it('polls at a refresh-rate above 0, and lets no request wait', async () => {
    const repo = repository();
    repo.commit({ f: '1' });
    const source = scratch.open({ git: { uri: repo.path, refreshRate: 1 } });
    await source.texts('f');
    expect(source.sources.catchUp(ORDERS, { mayBeStale: false })).toBeUndefined();
    repo.commit({ f: '2' });
    await source.expectAnnounced('f', ['2']);
  });

  it('searches the root and then the search-paths, and checks only those ahead of requests', async () => {
    const repo = repository();
    const folders = ['.', 'orders', 'billing', 'team-b', 'team-a', 'deep', 'deep/x/y', 'other/z'];
    repo.commit(Object.fromEntries(folders.map((folder) => [`${folder}/f`, folder])));
    const source = scratch.open({ git: { uri: repo.path, searchPaths: '{application},team-*,/deep/**' } });
    expect(await source.texts('f')).toEqual(['.', 'orders', 'team-a', 'team-b', 'deep', 'deep/x/y']);
    const paths = [...source.sources.defaultFiles()].map(({ path }) => path);
    expect(paths).toContain('billing/f');
    expect(paths).not.toContain('other/z/f');
  });

  it('follows only links that stay in the commit, and refuses a huge file', async () => {
    scratch.write({ secret: 'no' });
    const repo = repository();
    mkdirSync(join(repo.path, 'd'));
    const links = {
      'd/in': '../real',
      up: '../secret',
      absolute: join(scratch.path, 'secret'),
      git: '.git/HEAD',
    };
    for (const [name, target] of Object.entries(links)) symlinkSync(target, join(repo.path, name));
    repo.commit({ real: 'yes', huge: Buffer.alloc(17 * 2 ** 20), 'größe\n.txt': 'odd' });
    const source = scratch.open({ git: { uri: repo.path } });
    expect(await source.texts('d/in')).toEqual(['yes']);
    expect(await source.texts('größe\n.txt')).toEqual(['odd']);
    for (const path of ['up', 'absolute', 'git']) expect(await source.texts(path)).toEqual([]);
    await expect(source.texts('huge')).rejects.toThrow('larger than 16 MiB');
  });

  it('answers from the entry of repos that matches, and never from another when that one fails', async () => {
    const [main, team, dev] = ['main', 'team', 'dev'].map((name) => {
      const repo = repository(name);
      repo.commit({ f: name });
      return repo.path;
    });
    const repos = {
      orders: team,
      dev: { pattern: '*/dev', uri: dev },
      gone: { uri: join(scratch.path, 'gone') },
      each: { pattern: 'each-*', uri: join(scratch.path, '{application}') },
    };
    const source = scratch.open({ git: { uri: main, repos } });
    const ask = (name: string, profiles = 'default') => source.texts('f', { name, profiles });
    expect([await ask('orders'), await ask('a', 'dev,eu'), await ask('a')].flat()).toEqual([
      'team',
      'dev',
      'main',
    ]);
    await expect(ask('gone')).rejects.toThrow('git.repos.gone cannot be read: there is no such repository');
    await expect(ask('each-a')).rejects.toThrow('placeholders in a uri are not supported');
  });
});

describe('a composite', () => {
  it('ranks its entries in order, and gives no answer that lacks one of them', async () => {
    const repo = repository();
    repo.commit({ f: 'git' });
    scratch.write({ 'folder/f': 'folder' });
    const composite = [
      { type: 'git', uri: repo.path },
      { type: 'native', searchLocations: join(scratch.path, 'folder') },
    ];
    const source = scratch.open({ composite });
    expect(await source.texts('f')).toEqual(['git', 'folder']);
    expect((await source.sources.views(ORDERS))[0]!.version).toBeUndefined();
    await expect(source.texts('f', labelled('none'))).rejects.toThrow(NotInSourceError);

    const lenient = { composite, failOnCompositeError: false };
    expect(await scratch.open(lenient).texts('f', labelled('none'))).toEqual(['folder']);
    renameSync(repo.path, `${repo.path}-away`);
    await expect(scratch.open({ composite }).texts('f')).rejects.toThrow(SourceUnavailableError);
    const skipping = scratch.open(lenient);
    await skipping.expectAnnounced('f', ['folder']);
    expect(skipping.sources.problems()).toEqual([expect.stringContaining('composite[0] cannot be read')]);
    expect(skipping.lines).toEqual([expect.stringContaining('Answers leave it out.')]);
    renameSync(`${repo.path}-away`, repo.path);
    await skipping.expectAnnounced('f', ['git', 'folder']);
  });

  it("names what it has skipped of the registry's own settings, and otherwise fails with no word of requests", async () => {
    scratch.write({ 'folder/application.yml': 'a: 1', 'broken/application.yml': 'a: [' });
    const folder = (name: string) => ({ type: 'native', searchLocations: join(scratch.path, name) });
    const composite = [{ type: 'git', uri: join(scratch.path, 'none') }, folder('folder')];
    const read = (server: object) =>
      readOwnSettings(
        ORDERS,
        loadConfiguration({ options: { spring: { cloud: { config: { server } } } }, env: {} }),
      );
    expect((await read({ composite, failOnCompositeError: false })).skipped).toEqual([
      'the source composite[0] cannot be read: there is no such repository',
    ]);
    await expect(read({ composite })).rejects.toThrow('no such repository');
    await expect(read({ composite: [folder('broken')] })).rejects.toThrow(
      /^Cannot read application.yml(?!.*503)/,
    );
  });
});
