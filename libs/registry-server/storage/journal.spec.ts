import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { eventually } from '../../../test/support/eventually.js';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { seededRandom } from '../../../test/support/seeded-random.js';
import { encodeRecord } from '../registry/record-codec.js';
import { FolderLock } from './folder-lock.js';
import { Journal } from './journal.js';
import { StateFolder } from './state-folder.js';

const FIRST = 'registry-000001.log';
const journals: Journal[] = [];
let root: string;
let dir: string;

beforeEach(() => {
  root = fs.mkdtempSync(join(tmpdir(), 'muster-'));
  dir = join(root, 'state');
});

afterEach(async () => {
  await Promise.all(journals.splice(0).map((journal) => journal.close()));
  fs.rmSync(root, { recursive: true });
});

async function start(path = dir, core = new TestCore()) {
  const lines: string[] = [];
  const log = { log: (line: string) => lines.push(line), warn: (line: string) => lines.push(line) };
  const journal = new Journal(core.table, core.storagePort, core.clock, new StateFolder(path, log), log);
  journals.push(journal);
  await journal.open();
  const add = (...ids: string[]) => ids.forEach((id) => core.registry.register(anInstance({ id })));
  return { core, journal, lines, add };
}

const files = (path = dir) => fs.readdirSync(path).filter((name) => !name.startsWith('lock-'));
const ids = (core: TestCore) => [...core.table.entries()].map(({ record }) => record.id).sort();
const records = (core: TestCore) =>
  [...core.replica.shareAll()].map(({ record }) => encodeRecord(record)).sort();

/** Copies the state folder, to get the files that would be left if the process were killed at this moment. */
function copyOfFolder() {
  const copy = fs.mkdtempSync(join(root, 'copy-'));
  for (const name of files()) fs.copyFileSync(join(dir, name), join(copy, name));
  return copy;
}

/** Saves instances with these ids, closes the journal, and returns the content of its file. */
async function saved(...some: string[]) {
  const { journal, add } = await start();
  add(...some);
  await journal.close();
  return fs.readFileSync(join(dir, FIRST));
}

describe('saving and restoring', () => {
  it('has overrides, edits and cancels on disk once it has settled', async () => {
    const { core, journal, add } = await start();
    add('a', 'b', 'c', 'line\nbreak \u2028 é');
    core.registry.override('ORDERS', 'a', 'OUT_OF_SERVICE');
    core.registry.editMetadata('ORDERS', 'b', { weight: '40' });
    core.registry.cancel('ORDERS', 'c');
    await journal.settle();

    const next = await start(copyOfFolder());
    expect(records(next.core)).toEqual(records(core));
    expect(next.core.registry.find('ORDERS', 'a')?.status).toBe('OUT_OF_SERVICE');
    expect(next.lines).toEqual([]);
  });

  it('saves a registration unasked, and nothing for a heartbeat', async () => {
    const { core, journal, add } = await start();
    add('a');
    await eventually(() => expect(fs.readFileSync(join(dir, FIRST), 'utf8')).toContain('"id":"a"'));
    await journal.settle();
    const before = fs.readFileSync(join(dir, FIRST));
    expect(core.registry.renew('ORDERS', 'a')).toBe('renewed');
    await journal.settle();
    expect(fs.readFileSync(join(dir, FIRST))).toEqual(before);
  });

  it('does not bring an evicted instance back, but keeps its override in case it was alive', async () => {
    const { core, journal, add } = await start();
    add('a');
    core.registry.override('ORDERS', 'a', 'OUT_OF_SERVICE');
    await journal.settle();
    core.pass(91_000);
    await journal.close();

    const next = await start();
    expect(ids(next.core)).toEqual([]);
    expect(next.core.registry.renew('ORDERS', 'a')).toBe('register-again');
    next.add('a');
    expect(next.core.registry.find('ORDERS', 'a')?.status).toBe('OUT_OF_SERVICE');
  });

  it('gives one fresh lease however old the file, and self-preservation does not stretch it', async () => {
    await saved('a', 'b', 'c', 'd', 'e', 'f');
    const { core } = await start(dir, new TestCore({}, 'b', new FakeClock(1_900_000_000_000)));
    core.pass(89_000);
    expect(core.table.size).toBe(6);
    core.pass(63_000);
    expect(core.table.size).toBe(0);
  });

  it("lets a peer's newer copy beat the file, and the file's tombstone beat an older copy", async () => {
    const { core, journal, add } = await start();
    add('edited', 'cancelled');
    const peer = new TestCore({}, 'peer');
    for (const shared of core.replica.shareAll()) peer.replica.merge(shared);
    core.registry.cancel('ORDERS', 'cancelled');
    await journal.close();
    peer.registry.editMetadata('ORDERS', 'edited', { weight: '1' });

    const next = await start();
    for (const shared of peer.replica.shareAll()) next.core.replica.restore(shared, 'cluster');
    expect(ids(next.core)).toEqual(['edited']);
    expect(next.core.registry.find('ORDERS', 'edited')?.metadata).toEqual({ weight: '1' });
  });

  it('stays small and exact under churn, in the middle of a rewrite too', async () => {
    const { core, journal } = await start();
    const random = seededRandom(7);
    const metadata = { padding: 'x'.repeat(20_000) };
    for (let round = 0; journal.stats.rewrites < 3; round++) {
      for (let write = 0; write < 30; write++) {
        const [id, app, roll] = [`i-${Math.floor(random() * 12)}`, `APP-${write % 5}`, random()];
        if (roll < 0.2) core.registry.cancel(app, id);
        else if (roll < 0.4) core.registry.override(app, id, 'OUT_OF_SERVICE');
        else core.registry.register(anInstance({ app, id, metadata, lastDirtyAt: round }));
      }
      await journal.settle();
      if (files().length === 1) continue;
      const copy = await eventually(copyOfFolder);
      expect(records((await start(copy)).core)).toEqual(records(core));
    }
    await journal.close();
    expect(records((await start()).core)).toEqual(records(core));
    await eventually(() => expect(files()).toHaveLength(1));
    expect(fs.statSync(join(dir, files()[0]!)).size).toBeLessThan(4 << 20);
  });

  it('refuses to drop instances for a lower limit', async () => {
    const before = await saved('a', 'b');
    await expect(start(dir, new TestCore({ maxInstances: 1 }))).rejects.toThrow(
      'muster.limits.max-instances',
    );
    expect(fs.readFileSync(join(dir, FIRST))).toEqual(before);
  });
});

describe('the format', () => {
  it('reads version 1', async () => {
    fs.mkdirSync(dir);
    fs.copyFileSync(new URL('fixtures/format-1.log', import.meta.url), join(dir, FIRST));
    const { core, lines } = await start();
    expect(lines).toEqual([]);
    expect(ids(core)).toEqual(['drained', 'weighted']);
    expect(core.registry.find('ORDERS', 'drained')).toMatchObject({ status: 'OUT_OF_SERVICE', port: 8080 });
    expect(core.registry.find('ORDERS', 'weighted')?.metadata).toEqual({ weight: '40', owner: 'Zoë' });
    expect(core.tombstones.get('ORDERS', 'cancelled')?.evicted).toBe(false);
    expect(core.tombstones.get('ORDERS', 'expired')?.evicted).toBe(true);
  });

  it.each(['muster-registry 2\nanything\n', 'muster-registry 12'])(
    'refuses %j and leaves it',
    async (text) => {
      await saved('a');
      fs.writeFileSync(join(dir, 'registry-000002.log'), text);
      await expect(start()).rejects.toThrow(/has format 1?2, and this Muster reads format 1/);
      expect(fs.readdirSync(dir)).toEqual([FIRST, 'registry-000002.log']);
      expect(fs.readFileSync(join(dir, 'registry-000002.log'), 'utf8')).toBe(text);
    },
  );

  it.each<[string, (text: string) => string, string[]]>([
    ['a torn end', (text) => text.slice(0, -40), ['a', 'b']],
    ['a missing last line feed', (text) => text.slice(0, -1), ['a', 'b', 'c']],
    ['a changed digit', (text) => text.replace('8080', '8081'), ['b', 'c']],
    ['a ruined header', (text) => text.replace('muster', '\0\0\0'), ['a', 'b', 'c']],
    ['a block of zeros', (text) => text + '\0'.repeat(4096), ['a', 'b', 'c']],
    ['nothing of ours', () => '{"instances":[]}\n', []],
  ])('uses what it can of a file with %s, and sets it aside', async (_, spoil, left) => {
    const spoilt = spoil((await saved('a', 'b', 'c')).toString());
    fs.writeFileSync(join(dir, FIRST), spoilt);
    const { core, journal, lines } = await start();
    expect(ids(core)).toEqual(left);
    expect(lines.join('\n')).toMatch(/intact records are used.*\n.*set aside/);
    expect(
      fs.readFileSync(
        join(
          dir,
          files().find((name) => name.includes('damaged'))!,
        ),
        'utf8',
      ),
    ).toBe(spoilt);
    await journal.close();

    const next = await start();
    expect([ids(next.core), next.lines]).toEqual([left, []]);
  });
});

describe('a failing disk', () => {
  it('warns once, serves on, and saves everything when the folder can be written', async () => {
    fs.writeFileSync(dir, 'a file in the way');
    const { core, journal, lines, add } = await start();
    add('a');
    await journal.settle();
    expect(journal.problem).toMatch(/EEXIST/);
    expect(lines).toEqual([expect.stringContaining('cannot be saved')]);

    fs.rmSync(dir);
    await eventually(() => expect(lines[1]).toContain('again'));
    expect(journal.problem).toBeUndefined();
    expect(records((await start(copyOfFolder())).core)).toEqual(records(core));
  });

  it('notices that its folder was deleted, and fills and locks a new one', async () => {
    const { journal, lines, add } = await start();
    add('a');
    fs.rmSync(dir, { recursive: true });
    await journal.settle();
    await eventually(() => expect(lines[1]).toContain('again'));
    expect(ids((await start(copyOfFolder())).core)).toEqual(['a']);
    await expect(start()).rejects.toThrow('another process');
  });
});

describe('the lock', () => {
  it('keeps a second node out until the first has closed, under a path too long for a socket', async () => {
    const path = join(dir, 'long'.repeat(40));
    const { journal } = await start(path);
    await expect(start(path)).rejects.toThrow(`another process keeps its registry in ${path}`);
    await journal.close();
    expect(fs.readdirSync(path)).toEqual([FIRST]);
    expect((await start(path)).lines).toEqual([]);
  });

  it('never lets in two of those that start together', async () => {
    const results = await Promise.allSettled([1, 2, 3, 4].map(() => FolderLock.acquire(root)));
    const held = results.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
    await Promise.all(held.map((lock) => lock.release()));
    expect(held.length).toBeLessThanOrEqual(1);
  });
});
