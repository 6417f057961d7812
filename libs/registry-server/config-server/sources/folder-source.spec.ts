import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  mkdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  truncateSync,
  linkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { ORDERS, useSources } from '../../../../test/support/config-sources.js';
import { eventually } from '../../../../test/support/eventually.js';
import { InvalidQueryError, SourceUnavailableError } from './config-errors.js';

const scratch = useSources({
  quietMs: 4,
  cutShortMs: 60_000,
  emptiedMs: 60_000,
  clearedMs: 60_000,
  refillMs: 60_000,
  heldMs: 60_000,
  pollMs: 60_000,
  patienceMs: 20_000,
});
const open = (location: string, more: object = {}, times = {}) =>
  scratch.open({ native: { searchLocations: location.replaceAll('~', scratch.path), ...more } }, times);

/** Two turns of the event loop always have a look at the operating system's events between them. */
const eventsArrive = () => nextTurn().then(() => nextTurn());

describe('a folder source', () => {
  it("lists locations in Spring's order, with placeholders, wildcards and the label's subfolder", async () => {
    const folders = ['a', 'a/master', 'a/v2', 'b/orders/dev', 'b/orders/eu', 'b/billing/dev', 'c/y', 'c/x'];
    scratch.write(Object.fromEntries(folders.map((folder) => [`${folder}/f`, folder])));
    const source = open('file:~/a,file://~/b/{application}/{profile},~/c/*/,optional:file:~/none');

    const query = { name: 'orders', profiles: 'eu,dev' };
    const common = ['a', 'b/orders/eu', 'b/orders/dev', 'c/x', 'c/y'];
    expect(await source.texts('f', query)).toEqual([...common, 'a/master']);
    expect(await source.texts('f', { ...query, label: 'v2' })).toEqual([...common, 'a/v2']);
    expect(source.sources.problems()).toEqual([]);
  });

  it('ranks the last of several labels first', async () => {
    scratch.write({ f: 'root', 'a/f': 'a', 'b/f': 'b' });
    expect(await open('file:~').texts('f', { ...ORDERS, label: 'a,b' })).toEqual(['root', 'b', 'root', 'a']);
  });

  it('names property sources as Spring does', async () => {
    scratch.write({ 'a.yml': '' });
    const [view] = await open('file:~', { version: '7' }).sources.views(ORDERS);
    const location = view!.locations[0]!;
    const file = location.find('a.yml')!;
    expect(view!.version).toBe('7');
    expect(location.nameOf(file)).toBe(`file:${scratch.path}/a.yml`);
    expect(location.nameOf(file, 1)).toBe(
      `Config resource 'file [${scratch.path}/a.yml]' via location 'file:${scratch.path}/' (document #1)`,
    );
  });

  it('finds nothing outside the folder, in .git or in a FIFO, and follows links that stay inside', async () => {
    scratch.write({ secret: 'no', 'in/real/f': 'yes', 'in/.git/config': 'no' });
    const inside = { a: 'real/f', b: join(scratch.path, 'in/real/f'), c: '../in/real/f' };
    const outside = {
      d: '../secret',
      e: join(scratch.path, 'secret'),
      up: '..',
      g: '.git/config',
      loop: 'loop',
    };
    for (const [name, target] of Object.entries({ ...inside, ...outside }))
      symlinkSync(target, join(scratch.path, 'in', name));
    execFileSync('mkfifo', [join(scratch.path, 'in/fifo')]);
    const source = open('file:~/in');

    for (const path of Object.keys(inside)) expect(await source.texts(path)).toEqual(['yes']);
    for (const path of ['d', 'e', 'g', 'loop', 'up/secret', '../secret', '.git/config', 'fifo', '/real/f'])
      expect(await source.texts(path)).toEqual([]);
    expect(await source.texts('secret', { ...ORDERS, label: 'up' })).toEqual([]);
    await source.texts('d');
    expect(source.lines).toEqual(
      ['d', 'e', 'up'].map((name) =>
        expect.stringContaining(`The link "${name}" of the source native is treated as missing`),
      ),
    );
  });

  it('refuses a name, profile or label that could be more than a name', async () => {
    const { sources } = open('file:~');
    for (const text of [
      '..',
      'a/../b',
      'a\\b',
      'a\0',
      '/a',
      'a,/b',
      'a*',
      '.',
      'a%2f',
      'HEAD~1',
      '{label}',
      ',',
    ])
      for (const part of ['name', 'profiles', 'label'])
        await expect(sources.views({ ...ORDERS, [part]: text })).rejects.toThrow(InvalidQueryError);
  });

  it('announces an edit, a rename, a new subfolder and a deletion, but not a write of the same content', async () => {
    scratch.write({ f: '1' });
    const source = open('file:~');
    await source.expectAnnounced('f', ['1']);
    scratch.write({ f: '2' });
    await source.expectAnnounced('f', ['2']);
    scratch.write({ 'f.tmp': '3' });
    renameSync(join(scratch.path, 'f.tmp'), join(scratch.path, 'f'));
    await source.expectAnnounced('f', ['3']);
    scratch.write({ 'master/f': '4' });
    await source.expectAnnounced('f', ['3', '4']);
    rmSync(join(scratch.path, 'master'), { recursive: true });
    scratch.write({ 'master/f': '5' });
    await source.expectAnnounced('f', ['3', '5']);
    scratch.write({ 'master/f': '6' });
    await source.expectAnnounced('f', ['3', '6']);
    rmSync(join(scratch.path, 'f'));
    await source.expectAnnounced('f', ['6']);

    await source.sources.catchUp(ORDERS, { mayBeStale: false });
    const before = source.changes();
    scratch.write({ 'master/f': '6' });
    await eventsArrive();
    await source.texts('f');
    expect(source.changes()).toBe(before);
    expect(source.sources.catchUp(ORDERS, { mayBeStale: false })).toBeUndefined();
  });

  it('keeps the last version of a half-written file, and holds up no request or other edit for it', async () => {
    scratch.write({ f: 'a: 1\n', other: '1' });
    const source = open('file:~');
    await source.texts('f');
    for (const half of ['', 'a: 2']) {
      scratch.write({ f: half, other: `beside ${half}` });
      await eventsArrive();
      expect([await source.texts('f'), await source.texts('other')]).toEqual([
        ['a: 1\n'],
        [`beside ${half}`],
      ]);
      expect(source.sources.catchUp(ORDERS, { mayBeStale: false })).toBeUndefined();
    }
    appendFileSync(join(scratch.path, 'f'), '3\n');
    await source.expectAnnounced('f', ['a: 23\n']);
  });

  it('stops waiting for a file that is written all the time, and reads it once it is left alone', async () => {
    scratch.write({ 'app.log': '' });
    const source = open('file:~', {}, { quietMs: 10 });
    await source.texts('app.log');
    let log = '';
    let writesWithoutWait = 0;
    while (writesWithoutWait < 5 && log.length < 2000) {
      appendFileSync(join(scratch.path, 'app.log'), '\n');
      log += '\n';
      await sleep(2);
      await eventsArrive();
      writesWithoutWait = source.sources.catchUp(ORDERS, { mayBeStale: false }) ? 0 : writesWithoutWait + 1;
    }
    expect(writesWithoutWait).toBe(5);
    await source.expectAnnounced('app.log', [log]);
  }, 30_000);

  it.each(['in', 'in/f'])(
    'serves its last files while it is filled again after %s was removed',
    async (removed) => {
      scratch.write({ 'in/f': '1', 'in/.gitignore': '' });
      const source = open('file:~/in', {}, { refillMs: 10 });
      await source.expectAnnounced('f', ['1']);
      rmSync(join(scratch.path, removed), { recursive: true });
      mkdirSync(join(scratch.path, 'in/empty'), { recursive: true });
      await eventsArrive();
      expect(await source.texts('f')).toEqual(['1']);
      scratch.write({ 'in/g': '2' });
      await source.expectAnnounced('g', ['2']);
      expect(await source.texts('f')).toEqual([]);
    },
  );

  it.each([[['in']], [['in/f', 'in/sub']]])(
    'serves no part of a refill after %j were removed',
    async (removed) => {
      scratch.write({ 'in/f': '1', 'in/sub/g': '1' });
      const source = open('file:~/in');
      await source.expectAnnounced('f', ['1']);
      for (const path of removed) rmSync(join(scratch.path, path), { recursive: true });
      const steps: Record<string, string>[] = [{}, { 'in/f': '2' }, { 'in/sub/g': '' }];
      for (const files of steps) {
        scratch.write(files);
        await eventsArrive();
        expect([await source.texts('f'), await source.texts('sub/g')]).toEqual([['1'], ['1']]);
      }
      scratch.write({ 'in/sub/g': '2' });
      await source.expectAnnounced('sub/g', ['2']);
      expect(await source.texts('f')).toEqual(['2']);
    },
  );

  it('serves a refill that is never quiet for long enough, once the limit is reached', async () => {
    scratch.write({ f: '1' });
    const source = open('file:~', {}, { heldMs: 100 });
    await source.texts('f');
    rmSync(join(scratch.path, 'f'));
    await eventsArrive();
    await source.texts('f');
    scratch.write({ g: '2' });
    await source.expectAnnounced('g', ['2']);
  });

  it.each([
    ['file:~/in', 'in/f'],
    ['optional:file:~/in', 'in'],
  ])('believes in the end that %s has lost its files', async (location, removed) => {
    scratch.write({ 'in/f': '1' });
    const source = open(location, {}, { clearedMs: 10 });
    await source.expectAnnounced('f', ['1']);
    rmSync(join(scratch.path, removed), { recursive: true });
    await source.expectAnnounced('f', []);
    await eventually(() => expect(source.sources.problems()).toEqual([]), 10_000, 3);
    scratch.write({ 'in/f': '1' });
    await source.expectAnnounced('f', ['1']);
  });

  it('serves a file that stays empty', async () => {
    scratch.write({ f: 'a: 1\n' });
    const source = open('file:~', {}, { emptiedMs: 10 });
    await source.texts('f');
    scratch.write({ f: '' });
    await source.expectAnnounced('f', ['']);
  });

  it("follows the swap of a ConfigMap's ..data link, and of a link above the folder", async () => {
    const swap = (target: string, link: string) => {
      symlinkSync(target, join(scratch.path, `${link}_tmp`));
      renameSync(join(scratch.path, `${link}_tmp`), join(scratch.path, link));
    };
    scratch.write({ 'one/map/..1/f': '1', 'two/map/f': '3' });
    swap('..1', 'one/map/..data');
    swap('..data/f', 'one/map/f');
    swap('one', 'current');
    const source = open('file:~/current/map');
    await source.expectAnnounced('f', ['1']);

    scratch.write({ 'one/map/..2/f': '2' });
    swap('..2', 'one/map/..data');
    rmSync(join(scratch.path, 'one/map/..1'), { recursive: true });
    await source.expectAnnounced('f', ['2']);
    expect([...source.sources.defaultFiles()].map(({ path }) => path)).toEqual(['f']);
    swap('two', 'current');
    await source.expectAnnounced('f', ['3']);
    scratch.write({ 'two/map/f': '4' });
    await source.expectAnnounced('f', ['4']);
  });

  it('answers 503 until its folder appears, and keeps the last files when it vanishes', async () => {
    const source = open('file:~/a/b');
    await expect(source.texts('f')).rejects.toThrow(SourceUnavailableError);
    scratch.write({ 'a/b/f': '1' });
    await source.expectAnnounced('f', ['1']);

    renameSync(join(scratch.path, 'a/b'), join(scratch.path, 'a/old'));
    await eventually(() =>
      expect(source.sources.problems()).toEqual([
        'Search location 1 of the source native cannot be served: it does not exist.',
      ]),
    );
    expect(await source.texts('f')).toEqual(['1']);
    scratch.write({ 'a/b/f': '2' });
    await source.expectAnnounced('f', ['2']);
    expect(source.sources.problems()).toEqual([]);
  });

  it('finds by polling an edit that gives no event', async () => {
    scratch.write({ outside: '1' });
    mkdirSync(join(scratch.path, 'in'));
    linkSync(join(scratch.path, 'outside'), join(scratch.path, 'in/f'));
    const source = open('file:~/in', {}, { pollMs: 10 });
    await source.expectAnnounced('f', ['1']);
    writeFileSync(join(scratch.path, 'outside'), '22');
    await source.expectAnnounced('f', ['22']);
  });

  it('refuses a file that is too large, and serves the others', async () => {
    scratch.write({ large: '', f: '1' });
    truncateSync(join(scratch.path, 'large'), 17 * 2 ** 20);
    const source = open('file:~');
    await expect(source.texts('large')).rejects.toThrow('larger than 16 MiB');
    expect(await source.texts('f')).toEqual(['1']);
  });

  it('keeps its last files when the folder goes over a limit', async () => {
    scratch.write({ f: '1' });
    const source = open('file:~');
    await source.texts('f');
    scratch.write({ [`${'d/'.repeat(34)}f`]: '' });
    await eventually(() => expect(source.sources.problems().join()).toContain('over 32 deep'));
    expect(await source.texts('f')).toEqual(['1']);
  });
});
